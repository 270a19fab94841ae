//! Completions and manual pages, read by the programs that they are for.

use std::fs;
use std::process::Command;

use s1n2_testkit::{repository, tool};
use tempfile::TempDir;

use crate::process::{run, s1n2};

/// A folder that holds the completion script for a shell, as `script`.
fn completions(shell: &str) -> TempDir {
    let folder = TempDir::new().expect("a folder");
    let script = run(&mut s1n2(&format!("completions {shell}"))).expect("a script");
    fs::write(folder.path().join("script"), script).expect("a file");
    folder
}

#[test]
fn each_shell_completes_a_nested_command() {
    for (shell, line) in [
        (
            "bash",
            "source ./script; COMP_WORDS=(s1n2 misauth bl) COMP_CWORD=2; _s1n2 s1n2 bl misauth; echo $COMPREPLY",
        ),
        ("fish", "source ./script; complete --do-complete 's1n2 misauth bl'"),
        // Its completion runs only inside the line editor, so this checks just the syntax and the entry.
        ("zsh", "zsh -n script && grep -o -m 1 blacklist script"),
    ] {
        let Some(program) = tool(shell) else { continue };
        let folder = completions(shell);
        let offered =
            run(Command::new(program).args(["-c", line]).current_dir(&folder).env("HOME", folder.path()));
        assert!(
            offered.as_ref().is_ok_and(|offered| offered.starts_with("blacklist")),
            "{shell}: {offered:?}"
        );
    }
}

#[test]
fn man_reads_the_pages_without_a_warning() {
    let Some(man) = tool("man") else { return };
    let folder = TempDir::new().unwrap();
    run(s1n2("man --directory").arg(folder.path())).unwrap();
    assert_eq!(run(&mut s1n2("man")).unwrap(), fs::read_to_string(folder.path().join("s1n2.1")).unwrap());
    for (page, words) in [
        ("s1n2.1", ["s1n2 manual", "s1n2-doctor(1)", "/etc/s1n2/s1n2.toml"]),
        ("s1n2-misauth-blacklist-clear.1", ["s1n2 misauth blacklist clear", "--json", "user@domain"]),
    ] {
        let mut command = Command::new(&man);
        command.args(["--warnings", "--local-file"]).arg(folder.path().join(page));
        let output = command.env("MANWIDTH", "200").env("LC_ALL", "C").output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{page}");
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
    }
}

#[test]
fn the_package_s_scripts_pass_shellcheck() {
    let Some(shellcheck) = tool("shellcheck") else { return };
    let scripts =
        ["postinst", "prerm", "postrm"].map(|script| repository().join("deploy/debian").join(script));
    assert_eq!(run(Command::new(shellcheck).args(scripts)), Ok(String::new()));
}
