# One study on a cluster of its own, with GPU workers that come and go. Needs KubeRay 1.6 or later.
# docs/cluster.md lists the image, the secret and the two volume claims to provide.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: study
spec:
  entrypoint: >-
    study launch --address=auto --storage=s3://study/shared --tracking-uri=http://mlflow:5000
    --wait-for-nodes=900 --gpus-per-trial=0.25 --parallel-trials=16
    --method=multiview_cnn --data=/data --trials=200
  # After a lost head, KubeRay makes a new cluster, and the study resumes from its workspace.
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 300
    headGroupSpec:
      # The operator runs `ray start` itself, so the image carries the network guard.
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: head
              image: seizure-study:0.3.0
              envFrom:
                - secretRef: {name: study-storage}
              securityContext: {allowPrivilegeEscalation: false}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: workspace, mountPath: /home/study/workspace}
                - {name: recordings, mountPath: /data, readOnly: true}
          volumes:
            - name: workspace
              persistentVolumeClaim: {claimName: study-workspace}
            - name: recordings
              persistentVolumeClaim: {claimName: study-recordings, readOnly: true}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            restartPolicy: Never
            securityContext: {runAsNonRoot: true, runAsUser: 1000}
            tolerations:
              - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
            containers:
              - name: worker
                image: seizure-study:0.3.0
                envFrom:
                  - secretRef: {name: study-storage}
                securityContext: {allowPrivilegeEscalation: false}
                resources:
                  requests: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
