//! `cargo xtask dist`: a Debian package of the binary, its service files and its manual.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{self, command};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const DOC: &str = "usr/share/doc/s1n2";

/// Files and folders of the repository, and where each goes.
const COPIED: [(&str, &str); 11] = [
    ("deploy/s1n2.toml", "etc/s1n2/s1n2.toml"),
    ("deploy/systemd/s1n2.service", "usr/lib/systemd/system/s1n2.service"),
    ("deploy/systemd/s1n2-auth.service", "usr/lib/systemd/system/s1n2-auth.service"),
    ("deploy/systemd/run-s1n2-bpf.mount", "usr/lib/systemd/system/run-s1n2-bpf.mount"),
    ("deploy/systemd/sysusers.conf", "usr/lib/sysusers.d/s1n2.conf"),
    ("deploy/systemd/tmpfiles.conf", "usr/lib/tmpfiles.d/s1n2.conf"),
    ("deploy/prometheus", "usr/share/s1n2/prometheus"),
    ("deploy/grafana", "usr/share/s1n2/grafana"),
    ("deploy/debian", "DEBIAN"),
    ("docs", DOC),
    ("LICENSE-MIT", "usr/share/doc/s1n2/LICENSE-MIT"),
];

const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/s1n2"),
    ("fish", "usr/share/fish/vendor_completions.d/s1n2.fish"),
    ("zsh", "usr/share/zsh/vendor-completions/_s1n2"),
];

const COPYRIGHT: &str = "s1n2 is licensed under either of these, at your option:

- the MIT licence, in LICENSE-MIT beside this file;
- the Apache License 2.0, in /usr/share/common-licenses/Apache-2.0.
";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Package this binary instead of making a release build
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Where to put the package
    #[arg(long, value_name = "DIR", default_value = "target/dist")]
    output: PathBuf,
}

pub(crate) fn run(args: Args) -> Result<()> {
    shell::install(&["dpkg-dev"])?;
    let binary = args.binary.map_or_else(build, Ok)?;
    let scratch = tempfile::tempdir()?;
    let root = scratch.path().join("package");
    let installed = root.join("usr/bin/s1n2");
    copy(&binary, &installed)?;
    for (source, target) in COPIED {
        copy(Path::new(source), &root.join(target))?;
    }
    write(&root.join(DOC).join("copyright"), COPYRIGHT)?;
    add_generated(&installed, &root)?;

    let architecture = shell::output(&mut command("dpkg --print-architecture"))?;
    let architecture = architecture.trim();
    add_control(scratch.path(), &root, architecture)?;
    // Whatever the umask was.
    shell::run(command("chmod -R u=rwX,go=rX").arg(&root))?;

    fs::create_dir_all(&args.output).with_context(|| format!("cannot make {}", args.output.display()))?;
    let package = args.output.join(format!("s1n2_{VERSION}_{architecture}.deb"));
    shell::output(command("dpkg-deb --root-owner-group --build").args([&root, &package]))?;
    println!("{}", package.display());
    Ok(())
}

/// Makes a release build, and asks Cargo where it is, since that can be configured.
fn build() -> Result<PathBuf> {
    let build = "cargo build --release --locked --package s1n2-ctrl --message-format json-render-diagnostics";
    let executable =
        |line| Some(serde_json::from_str::<serde_json::Value>(line).ok()?["executable"].as_str()?.into());
    shell::output(&mut command(build))?.lines().rev().find_map(executable).context("Cargo built no program")
}

/// The completions and manual pages, which the binary makes.
fn add_generated(binary: &Path, root: &Path) -> Result<()> {
    fs::set_permissions(binary, Permissions::from_mode(0o755))?;
    for (shell, target) in COMPLETIONS {
        write(&root.join(target), &shell::output(Command::new(binary).args(["completions", shell]))?)?;
    }
    let pages = root.join("usr/share/man/man1");
    shell::run(Command::new(binary).args(["man", "--directory"]).arg(&pages))?;
    shell::run(command("gzip --best --no-name --recursive").arg(pages))
}

/// Fills in the control file, and lists the checksums that `dpkg --verify` needs.
fn add_control(scratch: &Path, root: &Path, architecture: &str) -> Result<()> {
    // dpkg-shlibdeps insists on being in a source package.
    write(&scratch.join("debian/control"), "")?;
    let libraries = shell::output(command("dpkg-shlibdeps -O package/usr/bin/s1n2").current_dir(scratch))?;
    let size = shell::output(command("du --summarize --apparent-size --block-size=1K .").current_dir(root))?;
    let control = root.join("DEBIAN/control");
    let text = fs::read_to_string(&control)?
        .replace("${version}", &VERSION.replacen('-', "~", 1))
        .replace("${architecture}", architecture)
        .replace("${size}", size.split_whitespace().next().unwrap_or_default())
        .replace("${libraries}", libraries.trim().trim_start_matches("shlibs:Depends="));
    write(&control, &text)?;
    let sums = shell::output(command("find usr -type f -exec md5sum {} +").current_dir(root))?;
    write(&root.join("DEBIAN/md5sums"), &sums)
}

/// Copies a file, or a folder with all that is in it.
fn copy(source: &Path, target: &Path) -> Result<()> {
    if source.is_dir() {
        return source.read_dir()?.try_for_each(|entry| {
            let name = entry?.file_name();
            copy(&source.join(&name), &target.join(name))
        });
    }
    make_parent(target)?;
    fs::copy(source, target).map(drop).with_context(|| format!("cannot copy {}", source.display()))
}

fn write(file: &Path, text: &str) -> Result<()> {
    make_parent(file)?;
    fs::write(file, text).with_context(|| format!("cannot write {}", file.display()))
}

fn make_parent(file: &Path) -> Result<()> {
    Ok(file.parent().map_or(Ok(()), fs::create_dir_all)?)
}
