//! Batches: naming one, importing one, and controlling it.

mod options;
