# A Dask cluster of GPU workers, for the Dask Kubernetes operator. See docs/cluster.md.
# The secret "oxbatch" holds AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: oxbatch
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: oxbatch:cpu
          args: [dask, scheduler, --no-dashboard]
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: oxbatch
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 2  # One for each card.
    spec:
      containers:
        - name: worker
          image: oxbatch:cuda
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nworkers, "4", --nthreads, "1",
                 --memory-limit, 3GiB, --no-dashboard, --preload-nanny, oxbatch.cluster.on_cards]
          envFrom:
            - secretRef: {name: oxbatch}
          resources:
            limits: {cpu: "4", memory: 13Gi, nvidia.com/gpu: "1"}
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
---
# Whoever reaches a Dask port can run code there. Admit the cluster, its clients and the operator.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: oxbatch
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: oxbatch}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {dask.org/cluster-name: oxbatch}
        - podSelector:
            matchLabels: {oxbatch/role: client}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
