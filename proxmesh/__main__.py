import sys

from proxmesh.runtime.import_path import path_ending_with, user_folders

sys.path[:] = path_ending_with(user_folders())

from proxmesh.cli import main  # noqa: E402

main()
