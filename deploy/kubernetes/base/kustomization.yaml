# What does not depend on the store. Apply an overlay, such as ../embedded, which adds the pods.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [service.yaml]
