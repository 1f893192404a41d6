// The recipes in the router's documentation, as something to run. A recipe is a section whose code blocks
// start with a comment: `# NAME.yaml` for a file, and `# on HOST` for commands.

import { mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BIN } from './cli.ts';
import { connect, Host } from './netns.ts';
import { ROOT } from './paths.ts';
import { checksumErrors, echoBulk, echoDatagram, ping, scratch } from './router.ts';

/** The page's sections or, with `part`, the subsections of the one that has this title. */
export function recipesOf(page: string, part?: string) {
  const parts = readFileSync(join(ROOT, page), 'utf8').split(/^## /m);
  const sections = part ? parts.find((text) => text.startsWith(`${part}\n`)).split(/^### /m) : parts;
  return sections
    .map((section) => ({
      title: section.slice(0, section.indexOf('\n')),
      blocks: Array.from(section.matchAll(/^```\w+\n# (on )?(.*)\n([^`]*)```/gm), ([, on, name, text]) =>
        on ? { host: name, text } : { file: name, text },
      ),
    }))
    .filter(({ blocks }) => blocks.length > 0);
}

/** Runs the blocks in order, in one folder. A host is a namespace, or anything else with `sh`. */
export async function follow({ blocks }, hosts, variables = {}): Promise<void> {
  const cwd = mkdtempSync(join(scratch, 'recipe-'));
  symlinkSync(BIN, join(cwd, 'underpass'));
  const env = { ...variables, PATH: `${cwd}:${process.env.PATH}`, TMPDIR: cwd };
  for (const { host, file, text } of blocks) {
    if (file) {
      writeFileSync(join(cwd, file), text);
    } else if (hosts[host] instanceof Host) {
      // What a block leaves in the background must not hold the pipes open.
      const { status } = await hosts[host].run(`exec >>log 2>&1; set -e\n${text}`, { cwd, env });
      if (status !== 0) throw new Error(`on ${host}:\n${text}\n${readFileSync(join(cwd, 'log'))}`);
    } else {
      await hosts[host].sh(text);
    }
  }
}

/** The same recipe with an IPv6 prefix, address and route beside each IPv4 one. */
export function withIpv6({ blocks }) {
  const toIpv6 = (text) =>
    text
      .replace(/10\.(\d)\.0\.0/g, '2001:db8:$1::')
      .replace(/10\.(\d)\.0\.1/g, '2001:db8:$1::1')
      .replace('/16', '/48');
  const widen = (text) =>
    text
      .replace(/(?<=eids: \[)[^\]]+/g, (prefix) => `${prefix}, "${toIpv6(prefix)}"`)
      .replace(/(?<=addresses: \[)[^\]]+/g, (address) => `${address}, "${toIpv6(address)}"`)
      .replace(/^ip (address|route) .* 10\.\d.*$/gm, (line) => `${line}\n${toIpv6(line)}`);
  return { blocks: blocks.map((block) => ({ ...block, text: widen(block.text) })) };
}

export const FORWARD =
  'echo 1 > /proc/sys/net/ipv4/ip_forward; echo 1 > /proc/sys/net/ipv6/conf/all/forwarding';

/** The addresses of the host that `hostBehind` makes in site n. */
export const addressesBehind = (n: number) => [`10.${n}.1.2`, `2001:db8:${n}:1::2`];

/**
 * A host in site n, on a link without offloads. Its kernel verifies each checksum that the gateway took on
 * trust, and what it sends comes with checksums final.
 */
export function hostBehind(gateway: Host, n: number): Host {
  const host = new Host('behind');
  const [ipv4, ipv6] = addressesBehind(n);
  connect(
    { host: gateway, device: 'lan', addresses: [`10.${n}.1.1/24`, `2001:db8:${n}:1::1/64`, 'fe80::1/64'] },
    { host, addresses: [`${ipv4}/24`, `${ipv6}/64`] },
    { offload: false },
  );
  gateway.sh(FORWARD);
  host.sh(`ip route add default via 10.${n}.1.1; ip route add default via 2001:db8:${n}:1::1`);
  return host;
}

/**
 * Echoes ICMP, UDP and TCP in both families, from west to the host behind east and from the host behind west
 * to east. So each end's own large, partial packets cross the tunnel and are then verified.
 * Returns the checksum errors on the western side.
 */
export async function exerciseTunnel(west: Host, length: number): Promise<number> {
  const near = hostBehind(west, 1);
  const trips = [
    ...addressesBehind(2).map((address) => [west, address]),
    ...['10.2.0.1', '2001:db8:2::1'].map((address) => [near, address]),
  ];
  for (const [host, address] of trips) {
    await ping(host, address);
    await echoDatagram(host, address);
    await echoBulk(host, address, length);
  }
  return checksumErrors(west) + checksumErrors(near);
}
