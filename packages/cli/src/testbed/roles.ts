import type { Role, StartService } from '@underpass/testbed-runtime';

/** A process loads only the service that it runs. */
const SERVICES: Readonly<Record<Role, () => Promise<{ start: StartService }>>> = {
  console: async () => {
    const [api, web] = await Promise.all([import('@underpass/console'), import('@underpass/web')]);
    return { start: (context) => api.start(context, web) };
  },
  'map-server': () => import('@underpass/map-server'),
  encapsulator: () => import('@underpass/encapsulator'),
  nic: () => import('@underpass/nic'),
  decapsulator: () => import('@underpass/decapsulator'),
};

export const ROLES = Object.keys(SERVICES) as Role[];

export async function importService(role: Role): Promise<StartService> {
  return (await SERVICES[role]()).start;
}
