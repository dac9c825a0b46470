from proxmesh.cli import main

main()
