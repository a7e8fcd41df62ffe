//! Each writer's highest sequence number and latest answers, which make retries safe.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use super::Error;
use crate::model::{Delta, Id, Refusal};
use crate::store::format::{Applied, Ticket};

/// How many answers a writer can ask for again, and so how many batches it may have in flight.
pub(crate) const WINDOW: usize = 1024;
/// Past this many writers, the one that has been silent longest is forgotten.
const WRITERS: usize = 1024;
/// Past this many changes in a session's answers, the oldest keep only their revision. The newest is always whole.
const CHANGES: usize = 1 << 15;

pub(super) type Verdict = Result<Applied, Refusal>;

#[derive(Clone, Debug, Default)]
struct Account {
    highest: u64,
    /// Up to the highest, each with the count of answers at which it was given.
    answers: VecDeque<(u64, Verdict)>,
    /// How many of the oldest answers are known to hold no changes.
    bare: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    accounts: HashMap<Id, Account>,
    answered: u64,
    changes: usize,
}

fn changes(verdict: &Verdict) -> usize {
    verdict.as_ref().map_or(0, |applied| applied.delta.changes.len() + applied.delta.obstacles.len())
}

impl Ledger {
    pub fn highest(&self, writer: &Id) -> u64 {
        self.accounts.get(writer).map_or(0, |account| account.highest)
    }

    /// The answer to a batch that was seen before.
    pub fn recall(&self, (writer, sequence): &Ticket) -> Result<Verdict, Error> {
        let recall = |account: &Account| {
            let age = usize::try_from(account.highest.checked_sub(*sequence)?).ok()?;
            Some(account.answers.iter().nth_back(age)?.1.clone())
        };
        self.accounts.get(writer).and_then(recall).ok_or(Error::Forgotten(*sequence))
    }

    pub fn enter(&mut self, (writer, sequence): Ticket, verdict: Verdict) {
        if self.accounts.len() >= WRITERS && !self.accounts.contains_key(&writer) {
            let idlest = self.accounts.iter().min_by_key(|(_, account)| account.answers.back().map(|answer| answer.0));
            let account = idlest.map(|(id, _)| id.clone()).and_then(|id| self.accounts.remove(&id)).unwrap_or_default();
            self.changes -= account.answers.iter().map(|answer| changes(&answer.1)).sum::<usize>();
        }
        let account = self.accounts.entry(writer).or_default();
        if sequence <= account.highest {
            return;
        }
        self.answered += 1;
        self.changes += changes(&verdict);
        account.highest = sequence;
        account.answers.push_back((self.answered, verdict));
        if account.answers.len() > WINDOW {
            self.changes -= account.answers.pop_front().map_or(0, |answer| changes(&answer.1));
            account.bare = account.bare.saturating_sub(1);
        }
        while self.changes > CHANGES && self.truncate_oldest() {}
    }

    fn truncate_oldest(&mut self) -> bool {
        let age = |account: &Account| account.answers.get(account.bare).map_or(u64::MAX, |answer| answer.0);
        let oldest = self.accounts.values_mut().min_by_key(|account| age(account));
        let Some(account) = oldest.filter(|account| age(account) < self.answered) else { return false };
        let verdict = &mut account.answers[account.bare].1;
        account.bare += 1;
        self.changes -= changes(verdict);
        if let (1.., Ok(applied)) = (changes(verdict), verdict) {
            let Delta { revision, totals, .. } = *applied.delta;
            (applied.delta, applied.truncated) = (Arc::new(Delta { revision, totals, ..Delta::default() }), true);
        }
        true
    }

    /// Every answer, the oldest first.
    pub fn answers(&self) -> impl Iterator<Item = (Ticket, Verdict)> {
        let mut all = Vec::new();
        for (writer, account) in &self.accounts {
            let numbered = (0..=account.highest).rev().zip(account.answers.iter().rev());
            all.extend(numbered.map(|(sequence, (age, verdict))| (*age, (writer.clone(), sequence), verdict)));
        }
        all.sort_unstable_by_key(|answer| answer.0);
        all.into_iter().map(|(_, ticket, verdict)| (ticket, verdict.clone()))
    }
}
