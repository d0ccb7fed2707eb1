# The embedded store: one replica, with its save and write log on a volume. See docs/guides/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, deployment.yaml, volume.yaml]

# Point this at the image that you built and pushed.
images:
  - name: tallycache
    newName: registry.example.com/tallycache
    newTag: 0.2.0

# tokens.env sets TALLYCACHE_TOKEN and TALLYCACHE_READ_TOKEN. The Secret's name ends in a hash of
# them, so applying a new token restarts the pod.
secretGenerator:
  - name: tallycache-tokens
    envs: [tokens.env]
