# A study on up to four GPUs, each fed by eight cores. README.md lists what must exist first.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: aibt-study
spec:
  entrypoint: aibt study /study/study.toml --out /study/results --ray auto --backend cuda --workers-per-gpu 8 --max-workers 32
  shutdownAfterJobFinishes: true
  backoffLimit: 3  # A retry resumes from the blocks on the volume.
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true  # The study asks for the workers that its remaining blocks can use.
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"  # The head only coordinates.
      template:
        spec:
          securityContext: {runAsUser: 1000, runAsNonRoot: true, fsGroup: 1000}
          containers:
            - name: head
              image: aibt-gpu:cuda
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: study, mountPath: /study}
          volumes:
            - name: study
              persistentVolumeClaim: {claimName: aibt-study}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 0
        minReplicas: 0
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsUser: 1000, runAsNonRoot: true, fsGroup: 1000}
            containers:
              - name: worker
                image: aibt-gpu:cuda
                env:
                  - {name: CUPY_CACHE_DIR, value: /kernels}
                resources:
                  limits: {cpu: "8", memory: 32Gi, nvidia.com/gpu: "1"}
                volumeMounts:
                  - {name: kernels, mountPath: /kernels}
            volumes:
              - name: kernels  # The first pod compiles the GPU's kernels, and the rest load them.
                persistentVolumeClaim: {claimName: aibt-kernels}
