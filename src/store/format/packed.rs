use std::sync::Arc;

use prost::Message;

use super::{
    answer::{Applied, Ticket, Verdict, outcome, reported},
    damaged,
    envelope::decode_known,
    parts::{Decoder, Encoder, push},
    stored,
};
use crate::model::Settings;
use crate::store::StoreError;

/// A verdict as the steps that a log holds it in. They take a quarter of the memory, and keep no old record alive.
#[derive(Clone, Debug)]
pub(crate) struct PackedVerdict {
    steps: Box<[u8]>,
    /// The settings under which the batch was accepted, if the answer depends on them.
    settings: Option<Arc<Settings>>,
}

impl PackedVerdict {
    pub fn new(verdict: &Verdict) -> Self {
        let mut steps = Vec::with_capacity(256);
        push(&mut steps, outcome(verdict));
        for entry in verdict.iter().flat_map(|applied| &applied.report.entries) {
            push(&mut steps, reported(entry));
        }
        let report = verdict.as_ref().ok().map(|applied| &applied.report);
        let report = report.filter(|report| report.has_new_settings || !report.entries.is_empty());
        let settings = report.map(|report| report.settings.clone());
        // A copy, because shrinking in place leaves the allocator with holes that nothing fits.
        Self { steps: steps.as_slice().into(), settings }
    }

    pub fn bytes(&self) -> usize {
        self.steps.len()
    }

    /// Writes it as an earlier answer, which takes no effect.
    pub fn write(
        &self,
        ticket: &Ticket,
        encoder: &mut Encoder<impl FnMut(Vec<u8>) -> Result<(), StoreError>>,
    ) -> Result<(), StoreError> {
        encoder.encoded_answer(ticket, &self.steps, self.settings.as_ref())
    }

    pub fn unpack(&self) -> Result<Verdict, StoreError> {
        self.unpack_steps(decode_known::<stored::Part>(&self.steps)?.steps)
    }

    /// The same verdict with only its revision and totals.
    pub fn truncated(&self) -> Result<Self, StoreError> {
        // The outcome comes first, after one byte with the number of the field that lists the steps.
        let mut rest = self.steps.get(1..).unwrap_or_default();
        let outcome = stored::Step::decode_length_delimited(&mut rest).map_err(|error| damaged(&error.to_string()))?;
        let verdict = self.unpack_steps(vec![outcome])?.map(|applied| {
            let bare = applied.truncated();
            Arc::new(Applied { truncated: bare.truncated || !rest.is_empty(), ..bare })
        });
        Ok(Self::new(&verdict))
    }

    fn unpack_steps(&self, steps: Vec<stored::Step>) -> Result<Verdict, StoreError> {
        let mut decoder = Decoder::new(self.settings.clone().unwrap_or_default());
        for step in steps {
            decoder.take(step)?;
        }
        decoder.verdict()
    }
}
