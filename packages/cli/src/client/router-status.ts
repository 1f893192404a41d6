import { grouped } from '@underpass/analysis/wording';
import type { RouterStatus } from '@underpass/router';
import { aligned, breakdown, printable } from './printing.ts';

type Site = RouterStatus['sites'][number];
type Peer = RouterStatus['peers'][number];

const PROTECTIONS = {
  tls: 'encrypted with TLS',
  transform: 'encrypted with gue.transformKey',
  hmac: 'authenticated with gue.hmac, not encrypted',
  cookie: 'gue.cookie, which is sent in the clear',
} as const;

const indented = (rows: readonly (readonly string[])[]): string[] => aligned(rows).map((line) => `  ${line}`);

const traffic = ({ packets, bytes }: Peer['sent']): string =>
  `${grouped(packets)} packets, ${grouped(bytes)} bytes`;

function describeProtection({ protection, protected: isProtected }: Peer): string {
  if (!protection) return 'no';
  return `${isProtected ? 'yes:' : 'no: allowUnprotected lets other planes in; this one has'} ${PROTECTIONS[protection]}`;
}

function describePeer(peer: Peer): string[] {
  const { state, cause, explanation, locator, plane, port, lastHeardSeconds, roundTripMs } = peer;
  return [
    printable(`peer ${peer.site}`),
    ...indented([
      ['state', cause ? `${state} (${cause}): ${explanation}` : state],
      [
        'locator',
        `${locator ?? 'none'}${peer.host ? ` (${peer.host})` : ''}${peer.dialledFrom ? `, dialled in from ${peer.dialledFrom}` : ''}`,
      ],
      ['plane', `${plane ?? 'none'}${port ? `, port ${port}` : ''}`],
      ['protected', describeProtection(peer)],
      ['path MTU', String(peer.pathMtu ?? 'unknown')],
      ['last heard', lastHeardSeconds === null ? 'never' : `${lastHeardSeconds} s ago`],
      ['round trip', roundTripMs === null ? 'unknown' : `${roundTripMs} ms`],
      ['sent', traffic(peer.sent)],
      ['received', traffic(peer.received)],
      ['dropped', breakdown(peer.drops)],
    ]),
    '',
  ];
}

function describeMapServer({ address, registered, answering }: Site['mapServers'][number]): string {
  if (!answering) return `${address} does not answer`;
  return `${address} ${registered ? 'has' : 'has not confirmed'} the site's registration`;
}

function describeSite(site: Site, { peers }: RouterStatus): string[] {
  // A router of an earlier release sends neither.
  const { mapServers = [], notRouted = [] } = site;
  return [
    printable(`site ${site.site}, instance ${site.instance}`),
    ...indented([
      ['device', `${site.device} (${site.kind}) is ${site.up ? 'up' : 'down'}, MTU ${site.mtu}`],
      ['dropped', breakdown(site.drops)],
      ['not read', `${grouped(site.deviceDrops)} at the device`],
      ...mapServers.map((server) => ['map-server', describeMapServer(server)]),
      ...(notRouted.length > 0
        ? [['not routed', `${notRouted.join(' ')}: this host's routes lead elsewhere`]]
        : []),
    ]),
    '',
    ...peers.filter(({ of }) => of === site.site).flatMap(describePeer),
  ];
}

/** Nothing if it is empty. */
function table<Entry>(
  { total, entries }: { readonly total: number; readonly entries: readonly Entry[] },
  headings: readonly string[],
  cells: (entry: Entry) => string[],
): string[] {
  const more = total > entries.length ? [`and ${grouped(total - entries.length)} more`] : [];
  return total === 0 ? [] : [...aligned([headings, ...entries.map(cells)]), ...more, ''];
}

export function describeRouter(status: RouterStatus): string[] {
  const { ready, reasons, reload, peers, socketDrops } = status;
  const states = ['up', 'down', 'unknown'].flatMap((state) => {
    const count = peers.filter((peer) => peer.state === state).length;
    return count > 0 ? `${grouped(count)} ${state}` : [];
  });
  return [
    `The router is ${ready ? 'ready' : 'not ready'}. Peers: ${states.join(', ') || 'none'}.`,
    ...reasons.map((reason) => `  ${reason}`),
    ...(reload?.error ? [`The reload at ${reload.at} was refused: ${reload.error}`] : []),
    ...(reload?.changes ? [printable(`Reloaded at ${reload.at}: ${reload.changes}.`)] : []),
    ...(socketDrops > 0
      ? [`The kernel has discarded ${grouped(socketDrops)} buffers at the tunnel sockets.`]
      : []),
    '',
    ...status.sites.flatMap((site) => describeSite(site, status)),
    ...table(status.mapCache, ['MAP-CACHE', 'INSTANCE', 'LOCATORS', 'ACCEPTS', 'EXPIRES'], (entry) => [
      entry.prefix,
      String(entry.instance),
      entry.locators.join(' ') || 'none',
      entry.planes.join(' '),
      entry.expiresInSeconds === null ? 'never' : `in ${grouped(entry.expiresInSeconds)} s`,
    ]),
    ...table(status.macAddresses, ['MAC ADDRESS', 'VLAN', 'AT', 'AGE'], (entry) => [
      entry.address,
      String(entry.vlan || '-'),
      entry.site,
      `${entry.ageSeconds} s`,
    ]),
  ].slice(0, -1);
}
