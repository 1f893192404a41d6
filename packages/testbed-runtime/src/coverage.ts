import type { Topology } from '@underpass/topology';
import type { Member } from './messages.ts';
import { PACKET_ROLES, type Role } from './roles.ts';

const SITES_NAMED = 5;

function gapAt(site: string, role: Role, members: readonly Member[]): string | undefined {
  const serving = members.filter((member) => member.role === role && (member.sites?.includes(site) ?? true));
  const counts = new Set(serving.map(({ replica }) => replica.count));
  const indexes = new Set(serving.map(({ replica }) => replica.index));
  const [count] = counts;
  if (count === undefined) return `no ${role} is running`;
  if (counts.size > 1) return `the ${role} replicas disagree about how many they are`;
  if (indexes.size < serving.length) return `two processes claim to be the same ${role}`;
  const absent = Array.from({ length: count }, (_, index) => index).find((index) => !indexes.has(index));
  return absent === undefined ? undefined : `${role} ${absent + 1}/${count} is not running`;
}

/** Why these processes cannot carry every flow of every site; empty if they can. */
export function coverageGaps(topology: Topology, members: readonly Member[]): string[] {
  const sites = topology.localSites();
  const sitesByGap = new Map<string, string[]>();
  for (const role of PACKET_ROLES) {
    for (const { name } of sites) {
      const gap = gapAt(name, role, members);
      if (gap !== undefined) sitesByGap.set(gap, [...(sitesByGap.get(gap) ?? []), name]);
    }
  }
  const gaps = [...sitesByGap].map(([gap, names]) => {
    if (names.length === sites.length) return gap;
    const rest = names.length > SITES_NAMED ? ` and ${names.length - SITES_NAMED} more` : '';
    return `${gap} for ${names.slice(0, SITES_NAMED).join(', ')}${rest}`;
  });
  return members.some(({ role }) => role === 'map-server') ? gaps : ['no map-server is running', ...gaps];
}
