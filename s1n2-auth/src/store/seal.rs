//! Encryption of the secret fields of a record.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};

use super::{Key, Record, StoreError};

/// Marks a sealed value and its format: then nonce, cipher text and tag of AES-256-GCM, in hex.
/// No clear secret has a space, so none can be mistaken for it.
const MARK: &str = "sealed1 ";
const SECRET_FIELDS: [&str; 7] = ["ki", "opc", "secret", "k_aut", "k_encr", "msk", "reauth_key"];

/// Without a key it passes clear fields through, and refuses sealed ones.
pub(super) struct Sealer(Option<LessSafeKey>);

impl Sealer {
    pub(super) fn open(key_file: Option<&Path>) -> anyhow::Result<Self> {
        let Some(path) = key_file else { return Ok(Self(None)) };
        anyhow::ensure!(
            path.exists(),
            "{}: no such key file; restore it, or make a first one with `s1n2 subscriber encrypt`",
            path.display()
        );
        let key = hex::decode(crate::text::read(path, 1024)?.trim()).ok();
        let key = key.and_then(|key| UnboundKey::new(&AES_256_GCM, &key).ok());
        let key = key.with_context(|| format!("{}: a key file holds 64 hex digits", path.display()))?;
        Ok(Self(Some(LessSafeKey::new(key))))
    }

    pub(super) fn has_key(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn seal(&self, key: &Key, mut record: Record) -> Record {
        let Some(cipher) = &self.0 else { return record };
        for (field, value) in secrets(&mut record) {
            let nonce: [u8; NONCE_LEN] = rand::random();
            let mut sealed = std::mem::take(value).into_bytes();
            cipher
                .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), place(key, field), &mut sealed)
                .expect("a field is far below the size limit of GCM");
            *value = format!("{MARK}{}{}", hex::encode(nonce), hex::encode(sealed));
        }
        record
    }

    pub(super) fn unseal(&self, key: &Key, mut record: Record) -> Result<Record, StoreError> {
        for (field, value) in secrets(&mut record) {
            let Some(sealed) = value.strip_prefix(MARK) else { continue };
            let refused = |why| StoreError::Damaged(format!("it is encrypted, and {why}"));
            let cipher = self.0.as_ref().ok_or_else(|| refused("encryption_key_file is not set"))?;
            *value = decrypt(cipher, place(key, field), sealed)
                .ok_or_else(|| refused("the key in encryption_key_file does not open it"))?;
        }
        Ok(record)
    }
}

/// Writes a new key, but never over an old one.
pub(crate) fn create_key_file(path: &Path) -> std::io::Result<()> {
    let mut file = std::fs::File::options().write(true).create_new(true).mode(0o600).open(path)?;
    writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
    file.sync_all()
}

/// The secret fields of a record, alone.
pub(super) fn only_secrets(mut record: Record) -> Record {
    record.0.retain(|field, _| SECRET_FIELDS.contains(&&**field));
    record
}

fn secrets(record: &mut Record) -> impl Iterator<Item = (&str, &mut String)> {
    let fields = record.0.iter_mut().map(|(field, value)| (&**field, value));
    fields.filter(|(field, value)| SECRET_FIELDS.contains(field) && !value.is_empty())
}

/// Binds a value to its record and field, so that one SIM's K cannot be moved to another.
fn place(key: &Key, field: &str) -> Aad<String> {
    Aad::from(format!("{} {field}", key.0))
}

fn decrypt(cipher: &LessSafeKey, place: Aad<String>, sealed: &str) -> Option<String> {
    let mut sealed = hex::decode(sealed).ok()?;
    let (nonce, text) = sealed.split_first_chunk_mut()?;
    let clear = cipher.open_in_place(Nonce::assume_unique_for_key(*nonce), place, text).ok()?;
    String::from_utf8(clear.to_vec()).ok()
}
