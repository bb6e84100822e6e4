# Every process reports the same gauges of the database, so they are read with max or min and never summed.
# A process that has lost the database repeats its last values, which `wa_outbox_database_up == 1` leaves out.
groups:
  - name: wa-outbox
    rules:
      - alert: WaOutboxDown
        expr: absent(up{job="wa-outbox"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No wa-outbox process answers
          runbook: docs/runbook.md#waoutboxdown

      - alert: WaOutboxDatabaseDown
        expr: wa_outbox_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot read the database"
          runbook: docs/runbook.md#waoutboxdatabasedown

      - alert: WaOutboxDatabaseRewound
        expr: sum by (job) (increase(wa_outbox_rewinds_total[30m])) > 0
        labels: { severity: critical }
        annotations:
          summary: The database lost its latest commits
          runbook: docs/runbook.md#waoutboxdatabaserewound

      - alert: WaOutboxNoWorker
        expr: |
          sum by (job, session) (wa_outbox_workers) == 0
          and max by (job, session) (wa_outbox_oldest_due_seconds and on (job, instance) wa_outbox_database_up == 1) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} has due messages, and no process sends them"
          runbook: docs/runbook.md#waoutboxnoworker

      - alert: WaOutboxSessionHeld
        expr: |
          max by (job, session) (
            (wa_outbox_session_up + wa_outbox_session_paused) and on (job, instance) wa_outbox_database_up == 1
          ) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} is held: its provider is away or refuses its credentials"
          runbook: docs/runbook.md#waoutboxsessionheld

      - alert: WaOutboxBacklogAgeing
        expr: |
          max by (job, session) (wa_outbox_oldest_due_seconds and on (job, instance) wa_outbox_database_up == 1) > 900
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A message of {{ $labels.session }} has been due for more than 15 minutes"
          runbook: docs/runbook.md#waoutboxbacklogageing

      # The gauge, since a counter misses what a restarted process counts before its first scrape.
      # Its rise, since an unknown message that no receipt settles stays so until retention deletes it.
      - alert: WaOutboxUnknownMessages
        expr: |
          max by (job, session) (wa_outbox_messages{status="unknown"} and on (job, instance) wa_outbox_database_up == 1)
          - min by (job, session) (min_over_time(wa_outbox_messages{status="unknown"}[1h])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.session }} has {{ $value }} new unknown messages that no receipt has settled"
          runbook: docs/runbook.md#waoutboxunknownmessages

      - alert: WaOutboxSendsFailing
        expr: |
          sum by (job, session) (increase(wa_outbox_sends_total{outcome="failed"}[15m])) >= 5
          > 0.05 * sum by (job, session) (increase(wa_outbox_sends_total{outcome=~"sent|failed"}[15m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "More than 5% of the messages of {{ $labels.session }} fail"
          runbook: docs/runbook.md#waoutboxsendsfailing

      - alert: WaOutboxDeliveriesFailing
        expr: |
          sum by (job, session) (increase(wa_outbox_receipts_total{delivery="failed"}[15m])) >= 5
          > 0.05 * sum by (job, session) (increase(wa_outbox_sends_total{outcome="sent"}[15m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The provider cannot deliver more than 5% of what it accepted for {{ $labels.session }}"
          runbook: docs/runbook.md#waoutboxdeliveriesfailing

      - alert: WaOutboxReceiptsStopped
        expr: |
          max by (job, session) (wa_outbox_receipts_stopped and on (job, instance) wa_outbox_database_up == 1) == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The provider accepts the messages of {{ $labels.session }}, but no receipt comes"
          runbook: docs/runbook.md#waoutboxreceiptsstopped

      # A warning only for its first day, since no notice ends one.
      - alert: WaOutboxAccountInTrouble
        expr: |
          max by (job, session) (wa_outbox_account_standing and on (job, instance) wa_outbox_database_up == 1) >= 2
          or max by (job, session) (wa_outbox_account_standing and on (job, instance) wa_outbox_database_up == 1)
          > min by (job, session) (min_over_time(wa_outbox_account_standing[1d]))
        labels: { severity: warning }
        annotations:
          summary: "Meta has warned, restricted or disabled the account of {{ $labels.session }}"
          runbook: docs/runbook.md#waoutboxaccountintrouble

      # While messages wait, or for the three hours of Meta's first pause: a template that is not sent again stays listed.
      - alert: WaOutboxTemplatePaused
        expr: |
          max by (job, session) (wa_outbox_paused_templates and on (job, instance) wa_outbox_database_up == 1) > 0
          and max by (job, session) (wa_outbox_waiting_messages{reason="template_paused"} and on (job, instance) wa_outbox_database_up == 1) > 0
          or max by (job, session) (wa_outbox_paused_templates and on (job, instance) wa_outbox_database_up == 1)
          > min by (job, session) (min_over_time(wa_outbox_paused_templates[3h]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Meta has paused a template of {{ $labels.session }}"
          runbook: docs/runbook.md#waoutboxtemplatepaused

      - alert: WaOutboxRecipientLimitReached
        expr: |
          max by (job, session) (
            wa_outbox_waiting_messages{reason="recipient_limit"} and on (job, instance) wa_outbox_database_up == 1
          ) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} messages of {{ $labels.session }} wait for the daily limit of recipients"
          runbook: docs/runbook.md#waoutboxrecipientlimitreached

      - alert: WaOutboxTemplatesUnreadable
        expr: |
          max by (job, session) (wa_outbox_templates_unreadable and on (job, instance) wa_outbox_database_up == 1) == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The templates of {{ $labels.session }} cannot be read, so opt-outs may miss marketing"
          runbook: docs/runbook.md#waoutboxtemplatesunreadable

      - alert: WaOutboxBatchBraked
        expr: max by (job) (wa_outbox_batches_paused{by="brake"} and on (job, instance) wa_outbox_database_up == 1) > 0
        labels: { severity: warning }
        annotations:
          summary: A batch has paused itself, since most of its messages fail
          runbook: docs/runbook.md#waoutboxbatchbraked

      - alert: WaOutboxMessagesExpiring
        expr: sum by (job, session) (increase(wa_outbox_expired_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Messages of {{ $labels.session }} have expired before they could be sent"
          runbook: docs/runbook.md#waoutboxmessagesexpiring

      # The window is longer than the wait between two tries of one event, and `for` is longer than the window.
      - alert: WaOutboxPushesFailing
        expr: |
          sum by (job, organization) (increase(wa_outbox_pushes_total{outcome="failed"}[10m]))
          > 0.05 * sum by (job, organization) (increase(wa_outbox_pushes_total[10m]))
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Pushes to a webhook of {{ $labels.organization }} keep failing"
          runbook: docs/runbook.md#waoutboxpushesfailing

      # The counter too, since several webhooks share one name, and one's success hides another's failure.
      - alert: WaOutboxChoreFailing
        expr: |
          (time() - wa_outbox_chore_last_success_timestamp_seconds > 600 or increase(wa_outbox_chore_failures_total[2m]) > 0)
          and on (job, instance) wa_outbox_database_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The chore {{ $labels.chore }} of {{ $labels.instance }} keeps failing, or is stuck"
          runbook: docs/runbook.md#waoutboxchorefailing
