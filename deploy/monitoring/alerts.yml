# Prometheus alert rules, for a scrape job named `taktgate`. Suit the 100 µs of TaktgateLateFrames to your cycle.
groups:
  - name: taktgate
    rules:
      - alert: TaktgateDown
        expr: up{job="taktgate"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the gateway."
      - alert: TaktgateNotForwarding
        expr: taktgate_ready == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "The data plane is down or silent."
      - alert: TaktgateRestarted
        expr: increase(taktgate_process_restarts_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.process }} was restarted. `taktgate status` says why."
      - alert: TaktgateReaderSilent
        expr: taktgate_reader_state{state="Error"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Reader {{ $labels.reader }} no longer hears its publisher."
      - alert: TaktgateWriterStale
        expr: taktgate_writer_state{state="Error"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Writer {{ $labels.writer }} has no fresh sample."
      - alert: TaktgateCannotSend
        expr: taktgate_writer_group_state{state="Error"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Writer group {{ $labels.writer_group }} cannot send."
      - alert: TaktgateNeverStarted
        expr: >-
          taktgate_reader_state{state="PreOperational"} == 1
          or taktgate_writer_state{state="PreOperational"} == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Route {{ $labels.reader }}{{ $labels.writer }} has had no sample."
      - alert: TaktgateBridgeDown
        expr: >-
          taktgate_opcua_connection_state{state="Error"} == 1
          or taktgate_subscription_state{state="Error"} == 1
          or taktgate_service_set_state{state="Error"} == 1
          or taktgate_opcua_server_state{state="Error"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.opcua_connection }}{{ $labels.subscription }}{{ $labels.service_set }}{{ $labels.opcua_server }} is in error. `taktgate status` says why."
      - alert: TaktgateMissedCycles
        expr: increase(taktgate_writer_group_missed_cycles_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Writer group {{ $labels.writer_group }} misses cycles. Run `taktgate doctor`."
      - alert: TaktgateLateFrames
        expr: histogram_quantile(0.99, rate(taktgate_writer_group_send_error_seconds_bucket[5m])) > 100e-6
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the frames of {{ $labels.writer_group }} leave more than 100 µs late."
      - alert: TaktgateDrops
        expr: >-
          rate(taktgate_reader_dropped_total[2m]) > 0
          or rate(taktgate_writer_dropped_total{reason!="not_owner"}[2m]) > 0
          or rate(taktgate_writer_group_dropped_total[2m]) > 0
          or rate(taktgate_output_dropped_total[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.reader }}{{ $labels.writer }}{{ $labels.writer_group }}{{ $labels.output }} keeps dropping: {{ $labels.reason }}."
      - alert: TaktgateInterfaceDrops
        expr: rate(taktgate_interface_frames_total{outcome=~"dropped_.*"}[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.interface }} keeps losing frames: {{ $labels.outcome }}."
      - alert: TaktgateLostMessages
        expr: rate(taktgate_reader_lost_total[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The sequence numbers of reader {{ $labels.reader }} keep having gaps."
      - alert: TaktgatePeerMismatch
        expr: taktgate_endpoint_incompatible > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A DDS peer on {{ $labels.topic }} does not match. `taktgate status` says why."
      - alert: TaktgateClockNotSynchronised
        expr: taktgate_clock_synchronised == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The clock is not synchronised."
      - alert: TaktgateClockStepped
        expr: increase(taktgate_clock_steps_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The clock has stepped."
