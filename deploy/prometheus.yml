rule_files: [alerts.yml]

scrape_configs:
  - job_name: labeld
    static_configs:
      - targets: ["127.0.0.1:50051"]
    # If the daemon has --tokens, any read token will do:
    # authorization:
    #   credentials_file: /etc/prometheus/labeld-token
