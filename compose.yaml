# wa-outbox with PostgreSQL, Prometheus and Grafana, reachable from this machine only. See docs/deploy.md.
name: wa-outbox

services:
  wa-outbox:
    build: .
    environment:
      DATABASE_URL: postgres://wa_outbox:${POSTGRES_PASSWORD:-wa_outbox}@postgres/wa_outbox
      WHATSAPP_PHONE_NUMBER_ID: ${WHATSAPP_PHONE_NUMBER_ID:-}
      WHATSAPP_TOKEN: ${WHATSAPP_TOKEN:-}
      WHATSAPP_APP_SECRET: ${WHATSAPP_APP_SECRET:-}
      WHATSAPP_VERIFY_TOKEN: ${WHATSAPP_VERIFY_TOKEN:-}
    volumes:
      - ./config/compose.toml:/etc/wa-outbox/wa-outbox.toml:ro
    ports:
      - 127.0.0.1:8080:8080
    depends_on:
      postgres:
        condition: service_healthy
    # Longer than worker.lease, so that the calls under way finish and do not become `unknown`.
    stop_grace_period: 70s
    read_only: true
    restart: unless-stopped

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: wa_outbox
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-wa_outbox}
    volumes:
      - postgres:/var/lib/postgresql/data
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    healthcheck:
      # Over TCP, since the server that sets a new volume up answers on the socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=wa_outbox]
      interval: 2s
      retries: 30
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/wa-outbox.json
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:3000:3000
    restart: unless-stopped

volumes:
  postgres:
  prometheus:
  grafana:
