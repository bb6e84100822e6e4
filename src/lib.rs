//! Durable WhatsApp sends through a PostgreSQL outbox.
