# A PostgreSQL server with PostGIS and pgsnakes. docs/administration.md tells how to run it.
# `make test-container` runs these steps without a container engine.
FROM debian:trixie

ENV LANG=C.UTF-8 PATH=/opt/pgsnakes/bin:/usr/sbin:/usr/bin:/sbin:/bin

# The server's data is made at the first start, so Debian's own cluster is not wanted.
COPY tools/system-packages /usr/src/pgsnakes/tools/
RUN mkdir /etc/postgresql-common \
 && echo 'create_main_cluster = false' > /etc/postgresql-common/createcluster.conf \
 && /usr/src/pgsnakes/tools/system-packages \
 && apt-get clean

COPY pyproject.toml README.md LICENSE /usr/src/pgsnakes/
COPY adapter /usr/src/pgsnakes/adapter
COPY plpython /usr/src/pgsnakes/plpython
COPY migrations /usr/src/pgsnakes/migrations
COPY sql /usr/src/pgsnakes/sql
# These numpy and scipy are the newest that the server takes from the client, so its first start needs no network.
RUN python3 -m venv /opt/pgsnakes && pip install --quiet --no-cache-dir /usr/src/pgsnakes 'numpy==2.6.*' 'scipy==1.18.*'

COPY tools/container/start-server /opt/pgsnakes/bin/
VOLUME /var/lib/postgresql
EXPOSE 5432
# SIGINT is PostgreSQL's fast shutdown, which does not wait for clients to leave.
STOPSIGNAL SIGINT
CMD ["start-server"]
