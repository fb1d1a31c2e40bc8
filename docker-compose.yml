# The paper's example: Mosquitto, the coordinator and ten agents, each in its own container.
# `docker compose up` ends when the run has; then open out-compose/coordinator/out/report.html.
# RCAGENTS_METHOD and RCAGENTS_ROUNDS choose the method and the rounds.
# Generated: python -m rcagents.deploy.example files .

x-confined: &confined
  user: "10001:10001"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-participant: &participant
  <<: *confined
  build: .
  working_dir: /work
  environment:
    RCAGENTS_BROKER: "mqtts://broker:8883"
    RCAGENTS_HEALTH_FILE: /tmp/connected
  healthcheck:
    test: [CMD-SHELL, "find /tmp/connected -mmin -0.25 | grep -q ."]
    interval: 10s
    start_period: 60s
  # Docker's own restarts cannot tell a crash from bad input, which no restart mends.
  entrypoint:
    - sh
    - -c
    - |
      trap 'kill $$child; wait $$child; exit $$?' TERM INT
      for attempt in 1 2 3 4 5 6 7 8 9 10; do
        rcagents "$$@" & child=$$!
        wait $$child; status=$$?
        case $$1:$$status in *:0 | *:2 | agent:3) break ;; esac
      done
      [ $$1 = agent ] || echo $$status > "$$2/out/.exit-status"
      exit $$status
    - rcagents
  depends_on:
    broker: {condition: service_healthy}

services:
  # Writes the bundles, with fresh passwords and certificates. Docker makes missing folders
  # as root, so this one step is root: it hands them over to you and to the other containers.
  setup:
    build: .
    user: "0:0"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    environment: [RCAGENTS_METHOD, RCAGENTS_ROUNDS]
    entrypoint: [python, -m, rcagents.deploy.example]
    command: [setup, /deployment, /broker]
    volumes: ["./out-compose:/deployment:rw,z", "./broker:/broker:ro,z"]
  broker:
    <<: *confined
    image: docker.io/library/eclipse-mosquitto:2.0.20
    restart: "on-failure:10"
    working_dir: /bundle
    volumes: ["./out-compose/broker:/bundle:ro,z", "./out-compose/coordinator/out:/results:ro,z"]
    networks:
      default: {aliases: ["broker"]}
    healthcheck:
      test: [CMD, grep, -q, ":22B3 00000000:0000 0A", /proc/net/tcp]
      interval: 2s
      start_period: 30s
    # Mosquitto stops once the coordinator has ended and no client is left, so that
    # `docker compose up` ends. Otherwise it waits for half an hour.
    command:
      - sh
      - -c
      - |
        touch /tmp/began
        ended() { [ /results/.exit-status -nt /tmp/began ]; }
        mosquitto -c compose.conf & broker=$$!
        trap 'kill $$broker; wait $$broker; exit $$?' TERM INT
        trap 'kill -HUP $$broker' HUP
        idle=0
        until [ $$idle -ge 1800 ] || { [ $$idle -ge 3 ] && ended; }; do
          kill -0 $$broker || exit 1
          grep -qs ':22B3 [0-9A-F:]* 01 ' /proc/net/tcp /proc/net/tcp6 && idle=0
          sleep 1
          idle=$$((idle + 1))
        done
        kill $$broker
        wait $$broker
        if ended && grep -qx 0 /results/.exit-status; then
          echo "The run has ended; open out-compose/coordinator/out/report.html."
        else
          echo "The run has no new result; see: docker compose logs coordinator"
        fi
    depends_on:
      setup: {condition: service_completed_successfully}
  coordinator:
    <<: *participant
    command: [coordinator, "out-compose/coordinator"]
    volumes: ["./out-compose/coordinator:/work/out-compose/coordinator:rw,z"]
    depends_on:
      agent-0: {condition: service_started}
      agent-1: {condition: service_started}
      agent-2: {condition: service_started}
      agent-3: {condition: service_started}
      agent-4: {condition: service_started}
      agent-5: {condition: service_started}
      agent-6: {condition: service_started}
      agent-7: {condition: service_started}
      agent-8: {condition: service_started}
      agent-9: {condition: service_started}
      broker: {condition: service_healthy}
  agent-0:
    <<: *participant
    command: [agent, "out-compose/agents/0", --once]
    volumes: ["./out-compose/agents/0:/work/out-compose/agents/0:rw,z"]
  agent-1:
    <<: *participant
    command: [agent, "out-compose/agents/1", --once]
    volumes: ["./out-compose/agents/1:/work/out-compose/agents/1:rw,z"]
  agent-2:
    <<: *participant
    command: [agent, "out-compose/agents/2", --once]
    volumes: ["./out-compose/agents/2:/work/out-compose/agents/2:rw,z"]
  agent-3:
    <<: *participant
    command: [agent, "out-compose/agents/3", --once]
    volumes: ["./out-compose/agents/3:/work/out-compose/agents/3:rw,z"]
  agent-4:
    <<: *participant
    command: [agent, "out-compose/agents/4", --once]
    volumes: ["./out-compose/agents/4:/work/out-compose/agents/4:rw,z"]
  agent-5:
    <<: *participant
    command: [agent, "out-compose/agents/5", --once]
    volumes: ["./out-compose/agents/5:/work/out-compose/agents/5:rw,z"]
  agent-6:
    <<: *participant
    command: [agent, "out-compose/agents/6", --once]
    volumes: ["./out-compose/agents/6:/work/out-compose/agents/6:rw,z"]
  agent-7:
    <<: *participant
    command: [agent, "out-compose/agents/7", --once]
    volumes: ["./out-compose/agents/7:/work/out-compose/agents/7:rw,z"]
  agent-8:
    <<: *participant
    command: [agent, "out-compose/agents/8", --once]
    volumes: ["./out-compose/agents/8:/work/out-compose/agents/8:rw,z"]
  agent-9:
    <<: *participant
    command: [agent, "out-compose/agents/9", --once]
    volumes: ["./out-compose/agents/9:/work/out-compose/agents/9:rw,z"]
