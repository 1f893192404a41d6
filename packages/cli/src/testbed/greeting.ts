import type { Site, Topology } from '@underpass/topology';

const SAMPLE_SIZE = 1200;
const FAMILIES = [
  { family: 4, addressBytes: 4 },
  { family: 6, addressBytes: 16 },
] as const;

const shellQuote = (text: string): string => `'${text.replaceAll("'", String.raw`'\''`)}'`;

function sampleBetween(topology: Topology, from: Site, to: Site): object | undefined {
  const eidsOf = (site: Site, bytes: number): boolean =>
    site.eids.some(({ address }) => address.length === bytes);
  const shared = FAMILIES.find(({ addressBytes }) => eidsOf(from, addressBytes) && eidsOf(to, addressBytes));
  const agree = from.instance === to.instance && from.planes.some((plane) => to.planes.includes(plane));
  if (from === to || !agree || shared === undefined) return undefined;
  const size = Math.min(SAMPLE_SIZE, Math.floor(topology.link(from.name, to.name).mtu * 0.8));
  return { from: from.name, to: to.name, protocol: 'tcp', size, ...(shared.family === 6 && { family: 6 }) };
}

/** A request between the first two sites that can reach each other. */
function samplePacket(topology: Topology): object | undefined {
  const sites = topology.localSites();
  for (const from of sites) {
    for (const to of sites) {
      const sample = sampleBetween(topology, from, to);
      if (sample) return sample;
    }
  }
  return undefined;
}

/** What `up` prints once it is ready: where the console is, and a command that works. */
export function greeting(url: string, topology: Topology): string {
  const sample = samplePacket(topology);
  const address = (path: string): string => (url.includes('[') ? shellQuote(url + path) : url + path);
  const curl = process.env.UNDERPASS_TOKEN ? 'curl -H "Authorization: Bearer $UNDERPASS_TOKEN"' : 'curl';
  const command = sample
    ? `${curl} ${address('/v1/packets')} -H 'Content-Type: application/json' -d ${shellQuote(JSON.stringify(sample))}`
    : `${curl} ${address('/v1/mappings')}`;
  return `Underpass is ready. The console is at ${url}\n\n  ${command}\n\nPress Ctrl-C to stop.`;
}
