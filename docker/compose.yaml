# L2DB_PASSWORD=... L2DB_DUMPS=/srv/dumps docker compose -f docker/compose.yaml up -d
name: l2db

services:
  database:
    image: postgis/postgis:17-3.5
    command: [postgres, -c, max_wal_size=4GB, -c, shared_buffers=256MB, -c, max_locks_per_transaction=1024]
    environment:
      POSTGRES_USER: l2db
      POSTGRES_DB: l2db
      POSTGRES_PASSWORD: ${L2DB_PASSWORD:?set L2DB_PASSWORD}
    ports: ["127.0.0.1:5432:5432"]
    shm_size: 512m
    volumes: ["archive:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the server opens only once it is initialised.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, l2db]
      interval: 5s
      retries: 30
    restart: unless-stopped

  l2db:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: [watch, /dumps]
    environment:
      L2DB_URL: postgresql://l2db@database/l2db
      PGPASSWORD: ${L2DB_PASSWORD:?set L2DB_PASSWORD}
    volumes:
      - ${L2DB_DUMPS:?set L2DB_DUMPS to the folder where dumps land}:/dumps:ro
      - state:/state
    depends_on:
      database:
        condition: service_healthy
    healthcheck:
      test: [CMD, l2db, status]
      interval: 60s
    init: true
    stop_grace_period: 2m
    restart: unless-stopped

volumes:
  archive:
  state:
