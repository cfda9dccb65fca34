"""Ready-to-run diagrams: `blockflow sim NAME` runs NAME.yaml from this folder."""
