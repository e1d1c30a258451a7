# Ray, MLflow, PostgreSQL and an object store on one machine. Secrets come from the shell; see docs/cluster.md.
name: study

x-image: &image
  image: seizure-study
  init: true

x-storage-access: &storage-access
  AWS_ENDPOINT_URL: http://storage:7070
  AWS_DEFAULT_REGION: us-east-1
  AWS_ACCESS_KEY_ID: ${AWS_ACCESS_KEY_ID:?}
  AWS_SECRET_ACCESS_KEY: ${AWS_SECRET_ACCESS_KEY:?}

x-node: &node
  <<: *image
  shm_size: 4gb
  restart: unless-stopped
  environment:
    <<: *storage-access
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: mlflow
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, mlflow]
      interval: 2s
      retries: 30

  storage:
    image: versity/versitygw:v1.0.14
    command: [--port, ":7070", posix, /data]
    restart: unless-stopped
    environment:
      ROOT_ACCESS_KEY: ${AWS_ACCESS_KEY_ID:?}
      ROOT_SECRET_KEY: ${AWS_SECRET_ACCESS_KEY:?}
    volumes: [storage:/data]

  bucket:
    <<: *image
    command:
      - python
      - -c
      - import boto3; s3 = boto3.client("s3"); s3.list_buckets()["Buckets"] or s3.create_bucket(Bucket="study")
    environment: *storage-access
    depends_on: [storage]

  mlflow:
    <<: *image
    command:
      - mlflow
      - server
      - --backend-store-uri=postgresql+psycopg2://mlflow@postgres/mlflow
      - --artifacts-destination=s3://study/mlflow
      - --host=0.0.0.0
      - --port=5000
      - --workers=1
      - --allowed-hosts=mlflow:*,localhost:*,127.0.0.1:*
    restart: unless-stopped
    environment:
      <<: *storage-access
      PGPASSWORD: ${POSTGRES_PASSWORD:?}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:5000/health"]
      interval: 5s
      retries: 30
    depends_on:
      postgres: {condition: service_healthy}
      bucket: {condition: service_completed_successfully}

  head:
    <<: *node
    command: [study, node, head, --dashboard-host, 0.0.0.0]
    ports: ["127.0.0.1:8265:8265"]
    volumes:
      - workspace:/home/study/workspace
      - ${STUDY_DATA:?}:/data:ro
    healthcheck:
      test: [CMD, wget, --quiet, --output-document=-, "http://127.0.0.1:8265/api/gcs_healthz"]
      interval: 5s
      retries: 30

  worker:
    <<: *node
    command: [study, node, worker, --address, "head:6379"]
    deploy:
      replicas: 2
    depends_on: [head]

  # docker compose run --rm launch --method multiview_cnn --data /data
  launch:
    <<: *image
    profiles: [launch]
    entrypoint:
      - ray
      - job
      - submit
      - --address=http://head:8265
      - --
      - study
      - launch
      - --address=auto
      - --storage=s3://study/shared
      - --tracking-uri=http://mlflow:5000
      - --wait-for-nodes=120
    command: [--help]
    environment:
      RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?}
    depends_on:
      head: {condition: service_healthy}
      mlflow: {condition: service_healthy}

volumes:
  postgres:
  storage:
  workspace:
