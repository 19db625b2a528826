# The HTTP service on GPU workers. README.md lists what must exist first.
apiVersion: ray.io/v1
kind: RayService
metadata:
  name: aibt
spec:
  serveConfigV2: |
    applications:
      - name: aibt
        import_path: aibt_gpu.service.app:build
        args:
          backend: cuda
          replicas: 2
          limits: {queue: 256}
  rayClusterConfig:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
      template:
        spec:
          securityContext: {runAsUser: 1000, runAsNonRoot: true}
          containers:
            - name: head
              image: aibt-gpu:cuda
              env:
                - name: AIBT_TOKEN
                  valueFrom:
                    secretKeyRef: {name: aibt-token, key: token}
              resources:
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsUser: 1000, runAsNonRoot: true, fsGroup: 1000}
            containers:
              - name: worker
                image: aibt-gpu:cuda
                env:
                  - name: AIBT_TOKEN
                    valueFrom:
                      secretKeyRef: {name: aibt-token, key: token}
                  - {name: CUPY_CACHE_DIR, value: /kernels}
                resources:
                  limits: {cpu: "2", memory: 16Gi, nvidia.com/gpu: "1"}
                volumeMounts:
                  - {name: kernels, mountPath: /kernels}
            volumes:
              - name: kernels  # The first pod compiles the GPU's kernels, and the rest load them.
                persistentVolumeClaim: {claimName: aibt-kernels}
