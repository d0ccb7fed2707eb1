# Several replicas that keep their state in a Redis of yours. See docs/guides/redis.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, deployment.yaml, disruption-budget.yaml]

# Point this at the image that you built and pushed.
images:
  - name: tallycache
    newName: registry.example.com/tallycache
    newTag: 0.2.0

# tokens.env sets TALLYCACHE_TOKEN and TALLYCACHE_READ_TOKEN. store.env sets TALLYCACHE_STORE, a
# secret since the URL may hold a password. Applying a change to either replaces the pods.
secretGenerator:
  - name: tallycache-tokens
    envs: [tokens.env]
  - name: tallycache-store
    envs: [store.env]
