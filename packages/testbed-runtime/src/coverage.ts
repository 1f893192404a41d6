import type { Topology } from '@underpass/topology';
import type { Member } from './messages.ts';
import { PACKET_ROLES, type Role } from './roles.ts';

const SITES_NAMED = 5;

/** Says what is wrong with the processes that serve one site in one role, if anything is. */
type Check = (role: Role, serving: readonly Member[]) => string[];

export function serves({ sites }: Member, site: string): boolean {
  return sites?.includes(site) ?? true;
}

function findAtEachSite(topology: Topology, members: readonly Member[], check: Check): string[] {
  const sites = topology.localSites();
  const sitesByGap = new Map<string, string[]>();
  for (const role of PACKET_ROLES) {
    for (const { name } of sites) {
      const serving = members.filter((member) => member.role === role && serves(member, name));
      for (const gap of check(role, serving))
        if (!sitesByGap.get(gap)?.push(name)) sitesByGap.set(gap, [name]);
    }
  }
  return [...sitesByGap].map(([gap, names]) => {
    if (names.length === sites.length) return gap;
    const rest = names.length > SITES_NAMED ? ` and ${names.length - SITES_NAMED} more` : '';
    return `${gap} for ${names.slice(0, SITES_NAMED).join(', ')}${rest}`;
  });
}

/** Why these processes cannot carry the traffic of every site; empty if they can. */
export function missingServices(topology: Topology, members: readonly Member[]): string[] {
  const gaps = findAtEachSite(topology, members, (role, serving) =>
    serving.length > 0 ? [] : [`no ${role} is running`],
  );
  return members.some(({ role }) => role === 'map-server') ? gaps : ['no map-server is running', ...gaps];
}

/** The replicas that `--replica I/N` promises, but that are not there. The largest N counts. */
export function missingReplicas(topology: Topology, members: readonly Member[]): string[] {
  return findAtEachSite(topology, members, (role, serving) => {
    const count = Math.max(0, ...serving.map(({ replica }) => replica.count));
    if (serving.length >= count) return [];
    const absent = [...new Array(count).keys()].filter((index) =>
      serving.every(({ replica }) => replica.index !== index),
    );
    return absent.map((index) => `${role} ${index + 1}/${count} is not running`);
  });
}
