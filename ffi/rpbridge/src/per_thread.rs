//! What each thread keeps on a bridge from one call to the next.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use rpbridge::OneWire;

use crate::args::lock;

/// What one thread holds on one bridge.
#[derive(Default)]
pub struct Held {
    /// The handles whose single steps have reserved a 1-Wire bus, by bus.
    pub onewire: HashMap<u8, OneWire>,
}

type Table = Mutex<HashMap<u64, Held>>;

/// What the threads hold on one bridge. A thread's entry is dropped when the thread ends.
#[derive(Default)]
pub struct PerThread(Arc<Table>);

impl PerThread {
    /// Gives `act` what the calling thread holds. It must not block, because the table is locked.
    pub fn with<T>(&self, act: impl FnOnce(&mut Held) -> T) -> T {
        let id = THREAD_ID.with(|id| *id);
        // This fails in an exit handler. The entry then lasts until the bridge is closed.
        let _ = ON_EXIT.try_with(|on_exit| on_exit.register(&self.0));
        act(lock(&self.0).entry(id).or_default())
    }
}

static NEXT_THREAD_ID: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static THREAD_ID: u64 = NEXT_THREAD_ID.fetch_add(1, Ordering::Relaxed);
    static ON_EXIT: OnExit = const { OnExit(RefCell::new(Vec::new())) };
}

/// The tables in which the thread has an entry, each with the id of the process that made it.
struct OnExit(RefCell<Vec<(Weak<Table>, u32)>>);

impl OnExit {
    fn register(&self, table: &Arc<Table>) {
        let (mut tables, table) = (self.0.borrow_mut(), Arc::downgrade(table));
        if !tables.iter().any(|(known, _)| known.ptr_eq(&table)) {
            tables.retain(|(known, _)| known.strong_count() > 0);
            tables.push((table, std::process::id()));
        }
    }
}

impl Drop for OnExit {
    fn drop(&mut self) {
        let id = THREAD_ID.with(|id| *id);
        for (table, process) in self.0.take() {
            // When a child of fork() exits, it must not write to its parent's bridges.
            if process == std::process::id()
                && let Some(table) = table.upgrade()
            {
                let held = lock(&table).remove(&id);
                drop(held);
            }
        }
    }
}
