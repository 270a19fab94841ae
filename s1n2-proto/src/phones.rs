//! The table of phones, and the one way to change a phone in it.

use std::collections::BTreeMap;

use crate::ids::PhoneKey;
use crate::phone::{Call, Phone};
use crate::shared::Due;
use crate::{Counts, EnbId, Gateway, PhoneState, Time};

#[derive(Default)]
pub(crate) struct Phones {
    slots: Vec<Option<Box<Phone>>>,
    free: Vec<PhoneKey>,
    /// The phones by state, and their sessions and bearers.
    pub(crate) counts: Counts,
    /// The contexts that are not registered, for each eNB that has any.
    attaching: BTreeMap<EnbId, usize>,
}

impl Phones {
    pub(crate) fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    pub(crate) fn get(&self, key: PhoneKey) -> Option<&Phone> {
        self.slots.get(key.0 as usize)?.as_deref()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (PhoneKey, &Phone)> {
        (0..).zip(&self.slots).filter_map(|(at, slot)| Some((PhoneKey(at), slot.as_deref()?)))
    }

    pub(crate) fn attaching_at(&self, enb: EnbId) -> usize {
        self.attaching.get(&enb).copied().unwrap_or(0)
    }

    fn count(&mut self, phone: &Phone, apply: fn(usize, usize) -> usize) {
        if let Some(enb) = phone.last_enb.filter(|_| !phone.is_registered()) {
            match apply(self.attaching_at(enb), 1) {
                0 => self.attaching.remove(&enb),
                count => self.attaching.insert(enb, count),
            };
        }
        let counts = &mut self.counts;
        let in_state = match phone.state() {
            PhoneState::Attaching => &mut counts.attaching,
            PhoneState::Connected => &mut counts.connected,
            PhoneState::Idle => &mut counts.idle,
        };
        *in_state = apply(*in_state, 1);
        for session in phone.sessions.iter().filter(|session| session.is_active()) {
            counts.sessions = apply(counts.sessions, 1);
            counts.bearers = apply(counts.bearers, session.bearers.len());
        }
    }
}

impl Gateway {
    /// Runs `act` on a phone, then whatever that made possible.
    pub(crate) fn with_phone<T>(&mut self, key: PhoneKey, act: impl FnOnce(&mut Call<'_>) -> T) -> Option<T> {
        let phone = self.phones.slots.get_mut(key.0 as usize)?.take()?;
        self.phones.count(&phone, usize::wrapping_sub);
        let deadline = phone.deadline();
        Some(self.run(key, phone, deadline, act))
    }

    /// The same for a new context, which is dropped again unless `act` gives it something to wait for.
    pub(crate) fn with_new_phone<T>(&mut self, act: impl FnOnce(&mut Call<'_>) -> T) -> T {
        let key = self.phones.free.pop().unwrap_or_else(|| {
            self.phones.slots.push(None);
            PhoneKey(self.phones.slots.len() as u32 - 1)
        });
        let phone = Box::new(Phone::new(self.shared.serial()));
        self.run(key, phone, None, act)
    }

    fn run<T>(
        &mut self,
        key: PhoneKey,
        mut phone: Box<Phone>,
        deadline: Option<Time>,
        act: impl FnOnce(&mut Call<'_>) -> T,
    ) -> T {
        let mut call = Call { gw: &mut self.shared, key, phone: &mut phone };
        let result = act(&mut call);
        call.settle();
        if call.phone.is_over() {
            call.unindex();
            self.shared.reschedule(Due::Phone(key), deadline, None);
            self.phones.free.push(key);
        } else {
            self.shared.reschedule(Due::Phone(key), deadline, phone.deadline());
            self.phones.count(&phone, usize::wrapping_add);
            self.phones.slots[key.0 as usize] = Some(phone);
        }
        self.end_superseded();
        result
    }

    fn end_superseded(&mut self) {
        while let Some(older) = self.shared.superseded.pop() {
            self.with_phone(older, |call| call.superseded());
        }
    }
}
