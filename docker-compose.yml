# Written by `proxmesh compose`. To change it, edit the run file and run that again.

x-party: &party
  image: ${PROXMESH_IMAGE:-proxmesh:checkout}
  pull_policy: never
  init: true
  # The entry point fails after a crash, and never after a result or bad input.
  entrypoint: [python, -Pm, proxmesh.compose.container]
  restart: on-failure:100
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *party
  working_dir: /input
  # Root only to join the group that can read this folder; the agent never runs as root.
  user: "0"
  cap_add: [KILL, SETGID, SETUID]
  healthcheck:
    test: [CMD, python, -ISc, "import socket; socket.create_connection(('127.0.0.1', 7701))"]
    interval: 10s
    timeout: 10s
    start_period: 60s

services:
  coordinator:
    <<: *party
    # This builds the agents' image too.
    build:
      context: .
      network: ${PROXMESH_BUILD_NETWORK:-default}
      args:
        BASE_IMAGE: ${PROXMESH_BASE_IMAGE:-python:3.12-slim}
        PIP_INDEX_URL: ${PIP_INDEX_URL:-}
        PIP_EXTRA_INDEX_URL: ${PIP_EXTRA_INDEX_URL:-}
        PIP_TRUSTED_HOST: ${PIP_TRUSTED_HOST:-}
        PROXMESH_PIP_CA: ${PROXMESH_PIP_CA:-}
    # Root only to hand ./results to this folder's owner; the coordinator never runs as root.
    user: "0"
    cap_add: [CHOWN, KILL, SETGID, SETUID]
    command:
      - "coordinator"
      - "/input/run.yaml"
      - "--listen=0.0.0.0:7700"
      - "--dashboard-listen=0.0.0.0:7780"
      - "--dashboard-stay"
      - "--allow-faults"
    volumes:
      - ./containers/coordinator:/input:ro,z
      - ./results:/results:z
      - meeting:/meeting
    environment:
      PROXMESH_RESUME: ${PROXMESH_RESUME:-}
      PROXMESH_DASHBOARD_URL: "http://127.0.0.1:${PROXMESH_DASHBOARD_PORT:-7780}"
    ports: ["127.0.0.1:${PROXMESH_DASHBOARD_PORT:-7780}:7780"]
    healthcheck:
      test: [CMD, python, -ISc, "import socket; socket.create_connection(('127.0.0.1', 7780))"]
      interval: 10s
      timeout: 10s
      start_period: 60s

  agent-amber:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=amber", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-amber-state:/state
      - meeting:/meeting

  agent-birch:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=birch", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-birch-state:/state
      - meeting:/meeting

  agent-cedar:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=cedar", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-cedar-state:/state
      - meeting:/meeting

  agent-delta:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=delta", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-delta-state:/state
      - meeting:/meeting

  agent-ember:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=ember", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-ember-state:/state
      - meeting:/meeting

  agent-fjord:
    <<: *agent
    command: ["agent", "--coordinator=ws://coordinator:7700", "--listen=0.0.0.0:7701", "--id=fjord", "--share-of=run.yaml", "--allow-faults"]
    volumes:
      - ./containers/coordinator:/input:ro,z
      - agent-fjord-state:/state
      - meeting:/meeting

# The coordinator draws the run's secret into `meeting` when it first starts.
volumes:
  meeting: {}
  agent-amber-state: {}
  agent-birch-state: {}
  agent-cedar-state: {}
  agent-delta-state: {}
  agent-ember-state: {}
  agent-fjord-state: {}
