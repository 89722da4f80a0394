# A one-node Slurm on loopback, for the tests. Source it, as root, from bash:
#   . .ci/slurm.sh          starts it, and exports SLURM_CONF and SCATSIM_TEST_SLURM
#   trap stop_slurm EXIT    stops it, and removes its folder
# It has its own configuration, key and munge socket, so the machine's Slurm is left alone.

start_slurm() {
    if ! type slurmctld slurmd sbatch munged >/dev/null 2>&1; then
        apt-get update -qq &&
            DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
                slurmctld slurmd slurm-client munge >/dev/null || return 1
    fi
    local home ports
    home="$(mktemp -d /tmp/scatsim-slurm.XXXXXX)" && chmod 755 "$home" || return 1
    read -ra ports < <(python3 -c '
import socket
print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]))')
    mkdir "$home/state" "$home/spool"
    (umask 077 && head -c 128 /dev/urandom >"$home/munge.key")
    cat >"$home/slurm.conf" <<CONF
ClusterName=scatsim
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$home/munge.socket
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=test Nodes=localhost Default=YES State=UP
CONF
    export SLURM_CONF="$home/slurm.conf" SCATSIM_TEST_SLURM="$home"
    munged --key-file="$home/munge.key" --socket="$home/munge.socket" \
        --pid-file="$home/munged.pid" --log-file="$home/munged.log" \
        --seed-file="$home/munged.seed" &&
        slurmctld && slurmd -N localhost &&
        for _ in $(seq 60); do
            [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && return 0
            sleep 0.5
        done
    echo "Slurm did not start:" >&2
    tail -n 20 "$home"/*.log >&2
    stop_slurm
    return 1
}

stop_slurm() {
    local home="${SCATSIM_TEST_SLURM:-}" daemon pid
    [ -d "$home" ] || return 0
    if [ -s "$home/slurmctld.pid" ] && SLURM_CONF="$home/slurm.conf" scancel --partition=test; then
        for _ in $(seq 20); do
            [ -z "$(SLURM_CONF="$home/slurm.conf" squeue --noheader)" ] && break
            sleep 0.5
        done
    fi
    for daemon in slurmd slurmctld munged; do
        pid="$(cat "$home/$daemon.pid" 2>/dev/null)" && kill "$pid" 2>/dev/null || continue
        for _ in $(seq 50); do
            [ -e "$home/$daemon.pid" ] && kill -0 "$pid" 2>/dev/null || break
            sleep 0.1
        done
    done
    rm -rf "$home"
    unset SLURM_CONF SCATSIM_TEST_SLURM
}

start_slurm
