groups:
  - name: labeld
    rules:
      - alert: LabeldDown
        expr: up{job="labeld"} == 0
        for: 1m
        annotations: { summary: "{{ $labels.instance }} does not answer" }
      - alert: LabeldCannotCommit
        expr: increase(labeld_store_failures_total[5m]) > 0
        annotations: { summary: "{{ $labels.instance }} refuses batches: look at its disk or its database" }
      - alert: LabeldHasADamagedSession
        expr: labeld_damaged_sessions > 0
        annotations: { summary: "{{ $labels.instance }} cannot read a session: labeld sessions names it" }
      - alert: LabeldPanicked
        expr: increase(labeld_panics_total[1h]) > 0
        annotations: { summary: "A session on {{ $labels.instance }} recovered from a bug: the log has the cause" }
      - alert: LabeldCommitsAreSlow
        expr: histogram_quantile(0.99, rate(labeld_commit_seconds_bucket[5m])) > 0.25
        for: 10m
        annotations: { summary: "Commits on {{ $labels.instance }} take over 250 ms" }
      - alert: LabeldAtALimit
        expr: rate(labeld_refusals_total{code="ResourceExhausted"}[5m]) > 0
        for: 10m
        annotations: { summary: "Clients of {{ $labels.instance }} keep reaching a limit" }
      # For the sessions that --metrics-session names. After a restart the time is 0 until the next batch, so it waits a while.
      - alert: LabeldFeedIsSilent
        expr: time() - max by (session) (labeld_session_last_edit_timestamp_seconds) > 120
        for: 3m
        annotations: { summary: "The session {{ $labels.session }} has had no edit for five minutes" }
      - alert: LabeldRefusesTokens
        expr: sum by (instance) (rate(labeld_refusals_total{code=~"Unauthenticated|PermissionDenied"}[5m])) > 0
        for: 10m
        annotations: { summary: "{{ $labels.instance }} keeps refusing callers: the log names them" }
      - alert: LabeldWatchersFallBehind
        expr: rate(labeld_resyncs_total[5m]) > 1
        for: 10m
        annotations: { summary: "Watchers of {{ $labels.instance }} keep needing new snapshots" }
      - alert: LabeldNodesHaveOtherFonts
        expr: labeld_nodes_with_other_fonts > 0
        for: 10m
        annotations: { summary: "{{ $labels.instance }} measures texts in other fonts than another node does" }
