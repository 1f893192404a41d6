import { join } from 'node:path';
import type { Host } from '@support/netns.ts';
import { until } from '@support/wait.ts';
import { GUEST_FOLDER } from './setup.ts';

const BOOT_DEADLINE_MS = 300_000;

/**
 * Boots Debian's kernel under software emulation. Its eth0 is the far end of the tap device `tap` in `host`.
 * It can mount each of the `shared` folders by its key, as a 9P file system that is read-only.
 */
export async function bootGuest(host: Host, tap: string, shared: Record<string, string> = {}) {
  const folders = Object.entries(shared).flatMap(([tag, path]) => [
    '-virtfs',
    `local,path=${path},mount_tag=${tag},security_model=none,readonly=on,multidevs=remap`,
  ]);
  const qemu = host.spawn([
    'qemu-system-x86_64',
    // The checksum's WebAssembly needs SSE4.1, which the default processor lacks.
    ...['-cpu', 'Nehalem'],
    ...['-accel', 'tcg', '-m', '768', '-nodefaults', '-display', 'none', '-serial', 'stdio', '-no-reboot'],
    ...['-kernel', join(GUEST_FOLDER, 'vmlinuz'), '-initrd', join(GUEST_FOLDER, 'initramfs.cpio')],
    ...['-append', 'console=ttyS0 quiet loglevel=3 panic=-1 mitigations=off cryptomgr.notests'],
    // With no offloads, every frame on the tap is as it would be on a wire.
    ...['-netdev', `tap,id=underlay,ifname=${tap},script=no,downscript=no,vnet_hdr=off`],
    ...['-device', 'virtio-net-pci,netdev=underlay,romfile=,csum=off,guest_csum=off'],
    ...folders,
  ]);

  async function output(pattern: RegExp, from: number, deadlineMs?: number) {
    const match = () => pattern.exec(qemu.stdout().slice(from));
    await until(() => match() || qemu.child.exitCode !== null, `${pattern} from the guest`, deadlineMs);
    if (!match()) throw new Error(`QEMU ended: ${qemu.stderr()}${qemu.stdout()}`);
    return match();
  }

  await output(/guest-ready/, 0, BOOT_DEADLINE_MS);
  return {
    /** Runs a script that stops at its first error, and gives its output. */
    async sh(script: string, deadlineMs?: number): Promise<string> {
      const from = qemu.stdout().length;
      qemu.child.stdin.write(`${Buffer.from(script).toString('base64')}\n`);
      const [, text, status] = await output(/^(.*)guest-status (\d+)\r?\n/s, from, deadlineMs);
      if (status !== '0') throw new Error(`in the guest:\n${script}\n${text}`);
      return text;
    },
  };
}
