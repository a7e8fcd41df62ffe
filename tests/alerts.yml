# promtool test rules tests/alerts.yml
rule_files: [../deploy/alerts.yml]

tests:
  - name: a feed dies after ten minutes, while another goes on and a second node owns neither
    interval: 1m
    input_series:
      - series: labeld_session_last_edit_timestamp_seconds{instance="a",session="buses"}
        values: 0+60x10 600x20
      - series: labeld_session_last_edit_timestamp_seconds{instance="a",session="trams"}
        values: 0+60x30
      - series: labeld_session_last_edit_timestamp_seconds{instance="b",session="trams"}
        values: 0x30
    alert_rule_test:
      - { eval_time: 14m, alertname: LabeldFeedIsSilent, exp_alerts: [] }
      - eval_time: 17m
        alertname: LabeldFeedIsSilent
        exp_alerts:
          - exp_labels: { session: buses }
            exp_annotations: { summary: The session buses has had no edit for five minutes }
