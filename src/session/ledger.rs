//! Each writer's highest sequence number and latest answers, which make retries safe.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
};

use super::Error;
use crate::model::Id;
use crate::store::{
    StoreError,
    format::{Encoder, PackedVerdict, Ticket, Verdict},
};

/// How many answers a writer can ask for again, and so how many batches it may have in flight.
pub(crate) const WINDOW: usize = 1024;
/// Past this many writers, the one that has been silent longest is forgotten.
const WRITERS: usize = 1024;
/// Past this many changes or bytes in a session's answers, the oldest keep only their revision. The newest is always whole.
const WHOLE_CHANGES: usize = 1 << 15;
const WHOLE_BYTES: usize = 16 << 20;
/// Past this many bytes with refusals and truncated answers, the oldest are forgotten.
const ALL_BYTES: usize = 32 << 20;
/// A larger answer is not packed. The next batch would pay for the copy, and small batches reserve no memory.
const PACKED_BYTES: usize = 1 << 19;

/// A screen's answers are soon out of date, and there may be a hundred thousand screens.
const SCREEN_BOUNDS: Bounds = Bounds { window: 64, writers: 16, whole_changes: 64 };

#[derive(Clone, Copy, Debug)]
struct Bounds {
    window: usize,
    writers: usize,
    whole_changes: usize,
}

impl Default for Bounds {
    fn default() -> Self {
        Self { window: WINDOW, writers: WRITERS, whole_changes: WHOLE_CHANGES }
    }
}

/// A verdict in the form in which it is kept.
#[derive(Clone, Debug)]
enum Held {
    Packed(PackedVerdict),
    /// As it was given, so it shares its records with the session. `bytes` is about what a log takes for it.
    Shared {
        verdict: Verdict,
        bytes: usize,
    },
}

impl Held {
    fn bytes(&self) -> usize {
        match self {
            Self::Packed(packed) => packed.bytes(),
            Self::Shared { bytes, .. } => *bytes,
        }
    }

    fn recall(&self) -> Result<Verdict, StoreError> {
        match self {
            Self::Packed(packed) => packed.unpack(),
            Self::Shared { verdict, .. } => Ok(verdict.clone()),
        }
    }

    fn truncated(&self) -> Result<Self, StoreError> {
        match self {
            Self::Packed(packed) => packed.truncated().map(Self::Packed),
            Self::Shared { verdict, .. } => Ok(Self::bare(verdict)),
        }
    }

    /// A verdict with only its revision and totals.
    fn bare(verdict: &Verdict) -> Self {
        let truncated = verdict.clone().map(|applied| Arc::new(applied.truncated()));
        Self::Packed(PackedVerdict::new(&truncated))
    }

    fn write(
        &self,
        ticket: &Ticket,
        encoder: &mut Encoder<impl FnMut(Vec<u8>) -> Result<(), StoreError>>,
    ) -> Result<(), StoreError> {
        match self {
            Self::Packed(packed) => packed.write(ticket, encoder),
            Self::Shared { verdict, .. } => encoder.answer(ticket, verdict),
        }
    }
}

#[derive(Clone, Debug)]
struct Kept {
    /// How many answers the session had given by then.
    age: u64,
    changes: usize,
    verdict: Held,
}

#[derive(Clone, Debug, Default)]
struct Account {
    highest: u64,
    /// The age of the answer to that.
    last_heard: u64,
    /// The sequence number of the first of `answers`.
    first: u64,
    answers: VecDeque<Kept>,
    /// How many of the oldest answers are known to hold no changes.
    bare: usize,
}

/// What the kept answers add up to.
#[derive(Clone, Debug, Default)]
struct Sums {
    changes: usize,
    whole_bytes: usize,
    all_bytes: usize,
}

impl Sums {
    fn add(&mut self, kept: &Kept) {
        self.changes += kept.changes;
        self.whole_bytes += if kept.changes > 0 { kept.verdict.bytes() } else { 0 };
        self.all_bytes += kept.verdict.bytes();
    }

    fn remove(&mut self, kept: &Kept) {
        self.changes -= kept.changes;
        self.whole_bytes -= if kept.changes > 0 { kept.verdict.bytes() } else { 0 };
        self.all_bytes -= kept.verdict.bytes();
    }
}

/// The newest answer is not packed: it may be as large as the session, whose records it shares.
#[derive(Clone, Debug)]
struct Newest {
    ticket: Ticket,
    verdict: Verdict,
    bytes: usize,
}

impl Newest {
    fn changes(&self) -> usize {
        let report = self.verdict.as_ref().map(|applied| &applied.report);
        report.map_or(0, |report| report.entries.len() + usize::from(report.has_new_settings))
    }

    /// What is kept of it once another has been given.
    fn kept(&self, age: u64) -> Kept {
        if self.changes() > WHOLE_CHANGES || self.bytes > WHOLE_BYTES {
            return Kept { age, changes: 0, verdict: Held::bare(&self.verdict) };
        }
        let verdict = if self.bytes > PACKED_BYTES {
            Held::Shared { verdict: self.verdict.clone(), bytes: self.bytes }
        } else {
            Held::Packed(PackedVerdict::new(&self.verdict))
        };
        Kept { age, changes: self.changes(), verdict }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    accounts: HashMap<Id, Account>,
    newest: Option<Newest>,
    answered: u64,
    sums: Sums,
    bounds: Bounds,
}

impl Ledger {
    pub fn for_screen() -> Self {
        Self { bounds: SCREEN_BOUNDS, ..Self::default() }
    }

    pub fn highest(&self, writer: &Id) -> u64 {
        self.accounts.get(writer).map_or(0, |account| account.highest)
    }

    pub fn is_empty(&self) -> bool {
        self.newest.is_none()
    }

    /// About what [`Self::write`] writes.
    pub fn bytes(&self) -> usize {
        let tickets = self.accounts.iter().map(|(writer, account)| account.answers.len() * (writer.len() + 9));
        self.sums.all_bytes + tickets.sum::<usize>() + self.newest.as_ref().map_or(0, |newest| newest.bytes)
    }

    /// The answer to a batch that was seen before.
    pub fn recall(&self, ticket: &Ticket) -> Result<Verdict, Error> {
        if let Some(newest) = self.newest.as_ref().filter(|newest| newest.ticket == *ticket) {
            return Ok(newest.verdict.clone());
        }
        let (writer, sequence) = ticket;
        let kept = self.accounts.get(writer).and_then(|account| {
            let place = sequence.checked_sub(account.first)?;
            account.answers.get(usize::try_from(place).ok()?)
        });
        Ok(kept.ok_or(Error::Forgotten(*sequence))?.verdict.recall()?)
    }

    pub fn enter(&mut self, ticket: Ticket, verdict: Verdict) {
        if let Some(previous) = self.newest.take()
            && let Some(account) = self.accounts.get_mut(&previous.ticket.0)
        {
            let kept = previous.kept(self.answered);
            self.sums.add(&kept);
            account.answers.push_back(kept);
        }
        self.answered += 1;
        self.advance_account(&ticket);
        let bytes = verdict.as_ref().map_or(0, |applied| applied.report.bytes());
        self.newest = Some(Newest { ticket, verdict, bytes });
        while (self.sums.changes > self.bounds.whole_changes || self.sums.whole_bytes > WHOLE_BYTES)
            && self.truncate_oldest()
        {}
        while self.sums.all_bytes > ALL_BYTES && self.forget_oldest() {}
    }

    /// Truncates all answers but the newest, to make room.
    pub fn shed(&mut self) {
        while self.sums.changes > 0 && self.truncate_oldest() {}
    }

    fn advance_account(&mut self, (writer, sequence): &Ticket) {
        // Only a log that is replayed has a number out of turn: a lap lists the writer's answers again.
        if self.highest(writer).checked_add(1) != Some(*sequence) {
            self.close_account(writer);
        }
        if self.accounts.len() >= self.bounds.writers && !self.accounts.contains_key(writer) {
            let idlest = self.accounts.iter().min_by_key(|(_, account)| account.last_heard);
            let idlest = idlest.map(|(id, _)| id.clone()).unwrap_or_default();
            self.close_account(&idlest);
        }
        let new = || Account { first: *sequence, ..Account::default() };
        let account = self.accounts.entry(writer.clone()).or_insert_with(new);
        account.highest = *sequence;
        account.last_heard = self.answered;
        if account.answers.len() >= self.bounds.window {
            account.forget_first(&mut self.sums);
        }
    }

    fn close_account(&mut self, writer: &Id) {
        for kept in self.accounts.remove(writer).unwrap_or_default().answers {
            self.sums.remove(&kept);
        }
    }

    fn truncate_oldest(&mut self) -> bool {
        let accounts = self.accounts.values_mut().filter(|account| account.bare < account.answers.len());
        let Some(account) = accounts.min_by_key(|account| account.answers[account.bare].age) else { return false };
        let kept = &mut account.answers[account.bare];
        account.bare += 1;
        if kept.changes > 0
            && let Ok(verdict) = kept.verdict.truncated()
        {
            self.sums.remove(kept);
            *kept = Kept { age: kept.age, changes: 0, verdict };
            self.sums.add(kept);
        }
        true
    }

    /// Each writer's last answer stays, because it is what carries its number through a restart.
    fn forget_oldest(&mut self) -> bool {
        let accounts = self.accounts.values_mut().filter(|account| account.answers.len() > 1);
        let Some(account) = accounts.min_by_key(|account| account.answers[0].age) else { return false };
        account.forget_first(&mut self.sums);
        true
    }

    /// Writes every answer, the oldest first. With `is_followed`, another is about to be given.
    pub fn write(
        &self,
        encoder: &mut Encoder<impl FnMut(Vec<u8>) -> Result<(), StoreError>>,
        is_followed: bool,
    ) -> Result<(), StoreError> {
        let mut all = Vec::new();
        for (writer, account) in &self.accounts {
            all.extend(
                (account.first..=u64::MAX).zip(&account.answers).map(|(sequence, kept)| (writer, sequence, kept)),
            );
        }
        all.sort_unstable_by_key(|(_, _, kept)| kept.age);
        for (writer, sequence, kept) in all {
            kept.verdict.write(&(writer.clone(), sequence), encoder)?;
        }
        match &self.newest {
            None => Ok(()),
            Some(newest) if is_followed => newest.kept(self.answered).verdict.write(&newest.ticket, encoder),
            Some(newest) => encoder.answer(&newest.ticket, &newest.verdict),
        }
    }
}

impl Account {
    fn forget_first(&mut self, sums: &mut Sums) {
        if let Some(kept) = self.answers.pop_front() {
            sums.remove(&kept);
            self.first += 1;
            self.bare = self.bare.saturating_sub(1);
        }
    }
}
