# From the repository's root:
#   docker build -f docker/Dockerfile -t dfn-fenicsx .
#   docker run --name dfn dfn-fenicsx
#   docker cp dfn:/opt/dfn-fenicsx/out .
# docker/replay.sh reads the ENV and CMD lines, so keep each on one line.

# The DOLFINx wheel exists for x86_64 only.
FROM --platform=linux/amd64 debian:trixie-slim

ENV PATH=/opt/dfn-fenicsx/.venv/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
ENV DFN_PRECOMPILED_DIR=/opt/dfn-fenicsx/forms
# System V shared memory, because 16 ranks overflow the 64 MB of /dev/shm that Docker gives.
ENV UCX_TLS=self,sysv,tcp

WORKDIR /opt/dfn-fenicsx
COPY . .
RUN bash docker/install.sh

USER dfn
CMD ["mpirun", "-n", "16", "python", "demos/pouch3d.py"]
