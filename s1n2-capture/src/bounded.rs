//! Maps that a capture of any size cannot grow without limit.

use std::hash::Hash;
use std::num::NonZeroUsize;

use lru::LruCache;

/// A map that forgets the entry used longest ago when it is full. It starts small.
pub(crate) fn map<K: Hash + Eq, V>(limit: usize) -> LruCache<K, V> {
    let mut map = LruCache::unbounded();
    map.resize(NonZeroUsize::new(limit).unwrap_or(NonZeroUsize::MIN));
    map
}
