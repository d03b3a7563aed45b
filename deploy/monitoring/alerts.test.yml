# For `promtool test rules`: a gateway that is well for five minutes, and then is not.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'taktgate_ready', values: 1x5 0x10 }
      - { series: 'taktgate_reader_state{reader="axis",state="Error"}', values: 0x5 1x10 }
      - { series: 'taktgate_reader_state{reader="axis",state="Operational"}', values: 1x5 0x10 }
      - { series: 'taktgate_writer_group_missed_cycles_total{writer_group="motion"}', values: 7x5 8+1x10 }
      - { series: 'taktgate_reader_dropped_total{reader="axis",reason="replay"}', values: 3x5 4+1x10 }
      - { series: 'taktgate_writer_dropped_total{writer="command",reason="not_owner"}', values: 0+60x16 }
      - { series: 'taktgate_interface_frames_total{interface="eth1",outcome="sent_fast"}', values: 0+60x16 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 5m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="TaktgateNotForwarding"}', value: 1 }
          - { labels: '{alertname="TaktgateReaderSilent"}', value: 1 }
          - { labels: '{alertname="TaktgateMissedCycles"}', value: 1 }
          - { labels: '{alertname="TaktgateDrops"}', value: 1 }
