# promtool test rules config/prometheus/alerts.test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: down only once the last process is gone
    interval: 1m
    input_series:
      - series: 'up{job="wa-outbox", instance="a"}'
        values: 0x20
      - series: 'up{job="wa-outbox", instance="b"}'
        values: 1x9 0x10
    alert_rule_test:
      - { eval_time: 9m, alertname: WaOutboxDown, exp_alerts: [] }
      - eval_time: 13m
        alertname: WaOutboxDown
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "No wa-outbox process answers"
              runbook: docs/runbook.md#waoutboxdown

  - name: a rewind that two processes notice is one alert, for half an hour
    interval: 1m
    input_series:
      - series: 'wa_outbox_rewinds_total{job="wa-outbox", instance="a"}'
        values: 0x4 1x60
      - series: 'wa_outbox_rewinds_total{job="wa-outbox", instance="b"}'
        values: 0x4 1x60
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxDatabaseRewound, exp_alerts: [] }
      - eval_time: 6m
        alertname: WaOutboxDatabaseRewound
        exp_alerts:
          - exp_labels: { severity: critical, job: wa-outbox }
            exp_annotations:
              summary: The database lost its latest commits
              runbook: docs/runbook.md#waoutboxdatabaserewound
      - { eval_time: 40m, alertname: WaOutboxDatabaseRewound, exp_alerts: [] }

  - name: a process that has lost the database is named
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x120
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="b"}'
        values: 1x4 0x10
    alert_rule_test:
      - { eval_time: 6m, alertname: WaOutboxDatabaseDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: WaOutboxDatabaseDown
        exp_alerts:
          - exp_labels: { severity: critical, job: wa-outbox, instance: b }
            exp_annotations:
              summary: "b cannot read the database"
              runbook: docs/runbook.md#waoutboxdatabasedown

  - name: no worker once the only one is gone, and only for a session with due messages
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x120
      - series: 'wa_outbox_workers{job="wa-outbox", instance="a", session="main"}'
        values: 0x20
      - series: 'wa_outbox_workers{job="wa-outbox", instance="b", session="main"}'
        values: 1x4 stale
      - series: 'wa_outbox_workers{job="wa-outbox", instance="a", session="retired"}'
        values: 0x20
      - series: 'wa_outbox_oldest_due_seconds{job="wa-outbox", instance="a", session="main"}'
        values: 1+60x20
      - series: 'wa_outbox_oldest_due_seconds{job="wa-outbox", instance="a", session="retired"}'
        values: 0x20
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxNoWorker, exp_alerts: [] }
      - eval_time: 8m
        alertname: WaOutboxNoWorker
        exp_alerts:
          - exp_labels: { severity: critical, job: wa-outbox, session: main }
            exp_annotations:
              summary: "main has due messages, and no process sends them"
              runbook: docs/runbook.md#waoutboxnoworker

  - name: a hold alerts once, whatever a stale process says, and a pause does not
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x120
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="b"}'
        values: 1x120
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="stale"}'
        values: 0x20
      - series: 'wa_outbox_session_up{job="wa-outbox", instance="a", session="main"}'
        values: 0x20
      - series: 'wa_outbox_session_paused{job="wa-outbox", instance="a", session="main"}'
        values: 0x20
      - series: 'wa_outbox_session_up{job="wa-outbox", instance="b", session="main"}'
        values: 0x20
      - series: 'wa_outbox_session_paused{job="wa-outbox", instance="b", session="main"}'
        values: 0x20
      - series: 'wa_outbox_session_up{job="wa-outbox", instance="stale", session="main"}'
        values: 1x20
      - series: 'wa_outbox_session_paused{job="wa-outbox", instance="stale", session="main"}'
        values: 0x20
      - series: 'wa_outbox_session_up{job="wa-outbox", instance="a", session="paused"}'
        values: 0x20
      - series: 'wa_outbox_session_paused{job="wa-outbox", instance="a", session="paused"}'
        values: 1x20
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxSessionHeld, exp_alerts: [] }
      - eval_time: 6m
        alertname: WaOutboxSessionHeld
        exp_alerts:
          - exp_labels: { severity: critical, job: wa-outbox, session: main }
            exp_annotations:
              summary: "main is held: its provider is away or refuses its credentials"
              runbook: docs/runbook.md#waoutboxsessionheld

  - name: the ages that two processes report are not added up
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x120
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="b"}'
        values: 1x120
      - series: 'wa_outbox_oldest_due_seconds{job="wa-outbox", instance="a", session="main"}'
        values: 0+60x30
      - series: 'wa_outbox_oldest_due_seconds{job="wa-outbox", instance="b", session="main"}'
        values: 0+60x30
    alert_rule_test:
      - { eval_time: 19m, alertname: WaOutboxBacklogAgeing, exp_alerts: [] }
      - eval_time: 22m
        alertname: WaOutboxBacklogAgeing
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "A message of main has been due for more than 15 minutes"
              runbook: docs/runbook.md#waoutboxbacklogageing

  - name: new unknowns count once and for an hour, and not if receipts settle them
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x120
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="b"}'
        values: 1x120
      - series: 'wa_outbox_messages{job="wa-outbox", instance="a", session="main", status="unknown"}'
        values: 7x9 10x100
      - series: 'wa_outbox_messages{job="wa-outbox", instance="b", session="main", status="unknown"}'
        values: 7x9 10x100
      - series: 'wa_outbox_messages{job="wa-outbox", instance="a", session="settled", status="unknown"}'
        values: 0x9 4x4 0x100
    alert_rule_test:
      - { eval_time: 15m, alertname: WaOutboxUnknownMessages, exp_alerts: [] }
      - eval_time: 21m
        alertname: WaOutboxUnknownMessages
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "main has 3 new unknown messages that no receipt has settled"
              runbook: docs/runbook.md#waoutboxunknownmessages
      - { eval_time: 75m, alertname: WaOutboxUnknownMessages, exp_alerts: [] }

  - name: failures alert by their share over all processes, and a few do not
    interval: 1m
    input_series:
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="main", outcome="sent"}'
        values: 0+10x30
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="b", session="main", outcome="failed"}'
        values: 0+2x30
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="busy", outcome="sent"}'
        values: 0+1000x30
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="busy", outcome="failed"}'
        values: 0+2x30
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="quiet", outcome="failed"}'
        values: 0x9 1x20
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxSendsFailing, exp_alerts: [] }
      - eval_time: 20m
        alertname: WaOutboxSendsFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "More than 5% of the messages of main fail"
              runbook: docs/runbook.md#waoutboxsendsfailing

  - name: failed receipts alert by their share of what was sent
    interval: 1m
    input_series:
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="main", outcome="sent"}'
        values: 0+10x30
      - series: 'wa_outbox_receipts_total{job="wa-outbox", instance="a", session="main", delivery="failed"}'
        values: 0+2x30
      - series: 'wa_outbox_sends_total{job="wa-outbox", instance="a", session="busy", outcome="sent"}'
        values: 0+1000x30
      - series: 'wa_outbox_receipts_total{job="wa-outbox", instance="a", session="busy", delivery="failed"}'
        values: 0+2x30
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxDeliveriesFailing, exp_alerts: [] }
      - eval_time: 20m
        alertname: WaOutboxDeliveriesFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "The provider cannot deliver more than 5% of what it accepted for main"
              runbook: docs/runbook.md#waoutboxdeliveriesfailing

  - name: a batch that pauses itself is an alert, and one that is paused on request is not
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x10
      - series: 'wa_outbox_batches_paused{job="wa-outbox", instance="a", by="request"}'
        values: 1x10
      - series: 'wa_outbox_batches_paused{job="wa-outbox", instance="a", by="brake"}'
        values: 0x4 1x5
    alert_rule_test:
      - { eval_time: 3m, alertname: WaOutboxBatchBraked, exp_alerts: [] }
      - eval_time: 6m
        alertname: WaOutboxBatchBraked
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox }
            exp_annotations:
              summary: "A batch has paused itself, since most of its messages fail"
              runbook: docs/runbook.md#waoutboxbatchbraked

  - name: a paused template alerts when it is new, and again once messages wait for it
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x300
      - series: 'wa_outbox_paused_templates{job="wa-outbox", instance="a", session="main"}'
        values: 0x9 1x290
      - series: 'wa_outbox_waiting_messages{job="wa-outbox", instance="a", session="main", reason="template_paused"}'
        values: 0x249 7x50
    alert_rule_test:
      - { eval_time: 12m, alertname: WaOutboxTemplatePaused, exp_alerts: [] }
      - eval_time: 20m
        alertname: WaOutboxTemplatePaused
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "Meta has paused a template of main"
              runbook: docs/runbook.md#waoutboxtemplatepaused
      - { eval_time: 240m, alertname: WaOutboxTemplatePaused, exp_alerts: [] }
      - eval_time: 260m
        alertname: WaOutboxTemplatePaused
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "Meta has paused a template of main"
              runbook: docs/runbook.md#waoutboxtemplatepaused

  - name: the daily limit alerts only while messages wait for it
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x300
      - series: 'wa_outbox_waiting_messages{job="wa-outbox", instance="a", session="main", reason="recipient_limit"}'
        values: 40x29 0x30
    alert_rule_test:
      - { eval_time: 10m, alertname: WaOutboxRecipientLimitReached, exp_alerts: [] }
      - eval_time: 20m
        alertname: WaOutboxRecipientLimitReached
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "40 messages of main wait for the daily limit of recipients"
              runbook: docs/runbook.md#waoutboxrecipientlimitreached
      - { eval_time: 40m, alertname: WaOutboxRecipientLimitReached, exp_alerts: [] }

  - name: templates alert only if they stay unreadable
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x300
      - series: 'wa_outbox_templates_unreadable{job="wa-outbox", instance="a", session="main"}'
        values: 1x9 0x9 1x60
    alert_rule_test:
      - { eval_time: 35m, alertname: WaOutboxTemplatesUnreadable, exp_alerts: [] }
      - eval_time: 60m
        alertname: WaOutboxTemplatesUnreadable
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "The templates of main cannot be read, so opt-outs may miss marketing"
              runbook: docs/runbook.md#waoutboxtemplatesunreadable

  - name: receipts alert if they stay away, but not for a moment
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x30
      - series: 'wa_outbox_receipts_stopped{job="wa-outbox", instance="a", session="main"}'
        values: 0x4 1x25
      - series: 'wa_outbox_receipts_stopped{job="wa-outbox", instance="a", session="quiet"}'
        values: 0x10 1x1 0x17
    alert_rule_test:
      - { eval_time: 9m, alertname: WaOutboxReceiptsStopped, exp_alerts: [] }
      - eval_time: 12m
        alertname: WaOutboxReceiptsStopped
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "The provider accepts the messages of main, but no receipt comes"
              runbook: docs/runbook.md#waoutboxreceiptsstopped

  - name: an account alerts while it is restricted, and for a new warning
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x10
      - series: 'wa_outbox_account_standing{job="wa-outbox", instance="a", session="restricted"}'
        values: 2x10
      - series: 'wa_outbox_account_standing{job="wa-outbox", instance="a", session="warned"}'
        values: 0x2 1x7
      - series: 'wa_outbox_account_standing{job="wa-outbox", instance="a", session="warned-long-ago"}'
        values: 1x10
    alert_rule_test:
      - eval_time: 5m
        alertname: WaOutboxAccountInTrouble
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: restricted }
            exp_annotations:
              summary: "Meta has warned, restricted or disabled the account of restricted"
              runbook: docs/runbook.md#waoutboxaccountintrouble
          - exp_labels: { severity: warning, job: wa-outbox, session: warned }
            exp_annotations:
              summary: "Meta has warned, restricted or disabled the account of warned"
              runbook: docs/runbook.md#waoutboxaccountintrouble

  - name: one message that expires alerts for a quarter of an hour, whichever process ended it
    interval: 1m
    input_series:
      - series: 'wa_outbox_expired_total{job="wa-outbox", instance="a", session="main"}'
        values: 0x60
      - series: 'wa_outbox_expired_total{job="wa-outbox", instance="b", session="main"}'
        values: 0x4 1x55
    alert_rule_test:
      - { eval_time: 4m, alertname: WaOutboxMessagesExpiring, exp_alerts: [] }
      - eval_time: 6m
        alertname: WaOutboxMessagesExpiring
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, session: main }
            exp_annotations:
              summary: "Messages of main have expired before they could be sent"
              runbook: docs/runbook.md#waoutboxmessagesexpiring
      - { eval_time: 25m, alertname: WaOutboxMessagesExpiring, exp_alerts: [] }

  - name: pushes alert if they keep failing, but not for a short outage or a rare failure
    interval: 1m
    input_series:
      - series: 'wa_outbox_pushes_total{job="wa-outbox", instance="a", organization="down", outcome="failed"}'
        values: 0+1x40
      - series: 'wa_outbox_pushes_total{job="wa-outbox", instance="a", organization="restarted", outcome="failed"}'
        values: 0+50x2 100x40
      - series: 'wa_outbox_pushes_total{job="wa-outbox", instance="a", organization="busy", outcome="failed"}'
        values: 0+1x40
      - series: 'wa_outbox_pushes_total{job="wa-outbox", instance="a", organization="busy", outcome="delivered"}'
        values: 0+100x40
    alert_rule_test:
      - { eval_time: 10m, alertname: WaOutboxPushesFailing, exp_alerts: [] }
      - eval_time: 17m
        alertname: WaOutboxPushesFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, organization: down }
            exp_annotations:
              summary: "Pushes to a webhook of down keep failing"
              runbook: docs/runbook.md#waoutboxpushesfailing

  - name: a chore alerts if it is stuck or keeps failing, unless the whole database is away
    interval: 1m
    input_series:
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="a"}'
        values: 1x40
      - series: 'wa_outbox_database_up{job="wa-outbox", instance="b"}'
        values: 0x40
      - series: 'wa_outbox_chore_last_success_timestamp_seconds{job="wa-outbox", instance="a", chore="poll"}'
        values: 0+60x40
      - series: 'wa_outbox_chore_failures_total{job="wa-outbox", instance="a", chore="poll"}'
        values: 0x14 3x25
      - series: 'wa_outbox_chore_last_success_timestamp_seconds{job="wa-outbox", instance="a", chore="retention"}'
        values: 0x40
      - series: 'wa_outbox_chore_failures_total{job="wa-outbox", instance="a", chore="pushes"}'
        values: 0+12x40
      - series: 'wa_outbox_chore_last_success_timestamp_seconds{job="wa-outbox", instance="b", chore="poll"}'
        values: 0x40
    alert_rule_test:
      - { eval_time: 9m, alertname: WaOutboxChoreFailing, exp_alerts: [] }
      - eval_time: 22m
        alertname: WaOutboxChoreFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: wa-outbox, instance: a, chore: pushes }
            exp_annotations:
              summary: "The chore pushes of a keeps failing, or is stuck"
              runbook: docs/runbook.md#waoutboxchorefailing
          - exp_labels: { severity: warning, job: wa-outbox, instance: a, chore: retention }
            exp_annotations:
              summary: "The chore retention of a keeps failing, or is stuck"
              runbook: docs/runbook.md#waoutboxchorefailing
