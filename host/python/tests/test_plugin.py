def test_a_failure_shows_the_trace_and_no_device_is_left(pytester):
    pytester.makepyfile("""
        import pytest

        def test_fails(swtee_device):
            open("state", "w").write(str(swtee_device.state))
            swtee_device.weaver.read(0, b"short")

        @pytest.mark.swtee("[nonsense]")
        def test_never_runs(swtee_device):
            pass
    """)
    result = pytester.runpytest_subprocess("--strict-markers")
    result.assert_outcomes(failed=1, errors=1)
    result.stdout.fnmatch_lines(["*swtee trace*", "*→ weaver read FAILED: *"])
    result.stdout.fnmatch_lines(["*did not boot*", "swtee: *nonsense*"])
    state = (pytester.path / "state").read_text()
    assert not (pytester.path / state).exists()


def test_a_missing_command_is_named(pytester, monkeypatch):
    pytester.makepyfile("def test_nothing(swtee_device): pass")
    monkeypatch.setenv("PATH", "")
    result = pytester.runpytest_subprocess()
    result.stdout.fnmatch_lines(["*needs `swtee` on PATH*"])


def test_devices_of_any_number_and_scope_work_under_xdist(pytester):
    pytester.makepyfile("""
        import pytest
        import swtee

        @pytest.fixture(scope="module")
        def shared():
            with swtee.boot(in_memory=True) as device:
                yield device

        @pytest.mark.parametrize("n", range(4))
        def test_passes(shared, swtee_device, swtee_factory, n):
            devices = [shared, swtee_device, swtee_factory()]
            assert len({device.state for device in devices}) == 3
            assert not (swtee_device.state / "rpmb.img").exists()

        def test_fails(shared):
            shared.weaver.read(0, b"short")
    """)
    result = pytester.runpytest_subprocess("-n2", "--swtee-in-memory")
    result.assert_outcomes(passed=4, failed=1)
    result.stdout.fnmatch_lines(["*swtee trace*", "*→ weaver read FAILED: *"])
