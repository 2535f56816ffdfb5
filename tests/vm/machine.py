"""A QEMU machine that boots a cached kernel and sees this computer's files, read-only."""

import lzma
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
MODPROBE = shutil.which("modprobe", path="/usr/sbin:/sbin") or "modprobe"
XZ_MAGIC = b"\xfd7zXZ\0"


def kernel_folder(name: str) -> Path:
    """Fetches or builds a kernel: a Debian series such as 6.12, or "debug"."""
    if name == "debug":
        command = [str(HERE / "build-debug-kernel.sh")]
    else:
        command = [str(ROOT / "scripts/fetch-kernel.sh"), name, "amd64"]
    return Path(subprocess.check_output(command, text=True).strip())


def has_kvm() -> bool:
    """Some hosts have a /dev/kvm without hardware support, on which a stock kernel never boots."""
    flags = Path("/proc/cpuinfo").read_text().split()
    return os.access("/dev/kvm", os.R_OK | os.W_OK) and ("vmx" in flags or "svm" in flags)


def has_option(kernel: Path, name: str) -> bool:
    return f"CONFIG_{name}=y" in (kernel / "build/.config").read_text().split()


def boot_image(kernel: Path) -> Path:
    """The unpacked kernel, if QEMU can enter it directly: emulated unpacking takes 6 s."""
    packed, unpacked = kernel / "vmlinuz", kernel / "vmlinux.pvh"
    if not has_option(kernel, "PVH"):
        return packed
    if not unpacked.exists():
        image = packed.read_bytes()
        if XZ_MAGIC not in image:
            return packed
        with tempfile.NamedTemporaryFile(dir=kernel, delete=False) as file:
            file.write(lzma.LZMADecompressor().decompress(image[image.index(XZ_MAGIC):]))
        os.replace(file.name, unpacked)
    return unpacked


def write_initramfs(kernel: Path, environment: dict[str, str], target: Path) -> None:
    """Packs busybox, the modules that 9p needs, and the guest's environment."""
    (release,) = (path.name for path in (kernel / "lib/modules").iterdir())
    steps = subprocess.check_output(
        [MODPROBE, "-d", str(kernel), "-S", release, "--show-depends", "-a",
         "virtio_pci", "9pnet_virtio", "9p"], text=True).splitlines()
    modules = dict.fromkeys(step.split()[1] for step in steps if step.startswith("insmod"))
    with tempfile.TemporaryDirectory() as name:
        tree = Path(name)
        shutil.copy("/bin/busybox", tree)
        shutil.copy(HERE / "guest/init.sh", tree / "init")
        for index, module in enumerate(modules):
            data = Path(module).read_bytes()
            (tree / f"{index:02}.ko").write_bytes(
                lzma.decompress(data) if data.startswith(XZ_MAGIC) else data)
        (tree / "environment").write_text(
            "".join(f"export {key}={shlex.quote(value)}\n" for key, value in environment.items()))
        with target.open("wb") as archive:
            subprocess.run(["cpio", "--quiet", "-o", "-H", "newc"], cwd=tree, stdout=archive,
                           input="\n".join(os.listdir(tree)).encode(), check=True)


def start(kernel: Path, environment: dict[str, str], out: Path,
          instruction_clock: bool) -> subprocess.Popen[bytes]:
    """Boots. The console is the process's standard output; the guest may write to `out`."""
    write_initramfs(kernel, environment, out / "initramfs")
    share = "local,security_model=none,multidevs=remap"
    # The emulated "max" CPU has AVX and five-level paging, which only slow the guest down.
    cpu = ["tcg", "-cpu", "Nehalem,+smap,+smep,+rdrand"]
    if instruction_clock:
        cpu += ["-icount", "shift=0,sleep=off"]
    elif has_kvm():
        cpu = ["kvm", "-cpu", "host"]
    # KASAN does the checking itself, and leaves only the tracking of owners to slub_debug.
    slub_debug = "U,kmalloc-*" if has_option(kernel, "KASAN") else "ZP;FZPU,kmalloc-*"
    # Without address randomisation QEMU reuses its translations from one process to the next.
    return subprocess.Popen(
        ["qemu-system-x86_64", "-accel", *cpu, "-smp", "2,sockets=2", "-m", "1024",
         "-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot",
         "-kernel", str(boot_image(kernel)), "-initrd", str(out / "initramfs"),
         "-append", "console=ttyS0 quiet panic=-1 oops=panic printk.devkmsg=on "
                    f"slub_debug={slub_debug} printk.time=1 norandmaps nopti init_on_alloc=0 "
                    "no_timer_check tsc=reliable cryptomgr.notests no_console_suspend",
         "-virtfs", f"{share},mount_tag=host,path=/,readonly=on",
         "-virtfs", f"{share},mount_tag=out,path={out}"],
        stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
