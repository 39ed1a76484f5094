//! The Debian package, unpacked outside the checkout.

use std::process::Command;

use crate::support::*;

#[tokio::test]
async fn it_has_a_working_program_valid_settings_units_and_completions() {
    let Some(_) = testkit::program("dpkg-shlibdeps") else { return };
    let dir = tempfile::tempdir().unwrap();
    let shell = async |script: &str| {
        let mut shell = Command::new("bash");
        shell.current_dir(dir.path()).env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        shell.env("REPOSITORY", repository()).env("BINARY", env!("CARGO_BIN_EXE_femtocore"));
        // Compressing a debug build would take most of a minute.
        shell.env("DPKG_DEB_COMPRESSOR_TYPE", "none").args(["-ec", script]);
        run(shell).await.succeeded()
    };
    shell(r#""$REPOSITORY/scripts/deb" "$BINARY" . && dpkg-deb --extract *.deb ."#).await;
    assert!(shell("dpkg-deb --field *.deb Depends").await.contains("libc6 (>= "));
    assert!(shell("usr/bin/femtocore demo").await.contains("location-update accepted"));
    shell("usr/bin/femtocore config check etc/femtocore/femtocore.toml").await;
    assert!(
        shell("grep ^ExecStart lib/systemd/system/femtocore@.service")
            .await
            .contains("femtocore serve %i --")
    );

    let complete = "source usr/share/bash-completion/completions/femtocore; \
                    COMP_WORDS=(femtocore subs); COMP_CWORD=1; _femtocore femtocore subs femtocore; echo $COMPREPLY";
    assert_eq!(shell(complete).await, "subscribers\n");
}
