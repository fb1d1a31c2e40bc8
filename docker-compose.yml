# The paper's example: Mosquitto, the coordinator and ten agents, each in its own container.
# `docker compose up` ends when the run has; then open out-compose/coordinator/out/report.html.
# Remove out-compose to run it again. Generated: python -m rcagents.deploy.example files .

x-confined: &confined
  user: "10001:10001"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: "on-failure:10"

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
  depends_on:
    broker: {condition: service_healthy}

services:
  # Writes the bundles once, with fresh passwords and certificates. Docker makes missing folders
  # as root, so this one step is root: it hands them over to you and to the other containers.
  setup:
    build: .
    user: "0:0"
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    entrypoint: [python, -m, rcagents.deploy.example]
    command: [setup, /deployment, /broker]
    volumes: ["./out-compose:/deployment:rw,z", "./broker:/broker:ro,z"]
  broker:
    <<: *confined
    image: docker.io/library/eclipse-mosquitto:2.0.20
    working_dir: /bundle
    volumes: ["./out-compose/broker:/bundle:ro,z", "./out-compose/coordinator/out:/results:ro,z"]
    networks:
      default: {aliases: ["broker"]}
    healthcheck:
      test: [CMD, grep, -q, ":22B3 00000000:0000 0A", /proc/net/tcp]
      interval: 2s
      start_period: 30s
    # Mosquitto stops once the run has a summary and no client is left, so that `docker compose up`
    # ends. Without a summary, it waits for half an hour.
    command:
      - sh
      - -c
      - |
        mosquitto -c compose.conf & broker=$$!
        trap 'kill $$broker; wait $$broker; exit $$?' TERM INT
        trap 'kill -HUP $$broker' HUP
        idle=-300
        until [ $$idle -ge 1800 ] || { [ $$idle -ge 10 ] && [ -f /results/summary.json ]; }; do
          kill -0 $$broker || exit 1
          grep -qs ':22B3 [0-9A-F:]* 01 ' /proc/net/tcp /proc/net/tcp6 && idle=0
          sleep 1
          idle=$$((idle + 1))
        done
        kill $$broker
        wait $$broker
    depends_on:
      setup: {condition: service_completed_successfully}
  coordinator:
    <<: *participant
    command: [coordinator, "out-compose/coordinator"]
    volumes: ["./out-compose/coordinator:/work/out-compose/coordinator:rw,z"]
  agent-0:
    <<: *participant
    command: [agent, "out-compose/agents/0"]
    volumes: ["./out-compose/agents/0:/work/out-compose/agents/0:rw,z"]
  agent-1:
    <<: *participant
    command: [agent, "out-compose/agents/1"]
    volumes: ["./out-compose/agents/1:/work/out-compose/agents/1:rw,z"]
  agent-2:
    <<: *participant
    command: [agent, "out-compose/agents/2"]
    volumes: ["./out-compose/agents/2:/work/out-compose/agents/2:rw,z"]
  agent-3:
    <<: *participant
    command: [agent, "out-compose/agents/3"]
    volumes: ["./out-compose/agents/3:/work/out-compose/agents/3:rw,z"]
  agent-4:
    <<: *participant
    command: [agent, "out-compose/agents/4"]
    volumes: ["./out-compose/agents/4:/work/out-compose/agents/4:rw,z"]
  agent-5:
    <<: *participant
    command: [agent, "out-compose/agents/5"]
    volumes: ["./out-compose/agents/5:/work/out-compose/agents/5:rw,z"]
  agent-6:
    <<: *participant
    command: [agent, "out-compose/agents/6"]
    volumes: ["./out-compose/agents/6:/work/out-compose/agents/6:rw,z"]
  agent-7:
    <<: *participant
    command: [agent, "out-compose/agents/7"]
    volumes: ["./out-compose/agents/7:/work/out-compose/agents/7:rw,z"]
  agent-8:
    <<: *participant
    command: [agent, "out-compose/agents/8"]
    volumes: ["./out-compose/agents/8:/work/out-compose/agents/8:rw,z"]
  agent-9:
    <<: *participant
    command: [agent, "out-compose/agents/9"]
    volumes: ["./out-compose/agents/9:/work/out-compose/agents/9:rw,z"]
