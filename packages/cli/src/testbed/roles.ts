import type { Role, StartService } from '@underpass/service-kit';

/** A process loads only the service that it runs. */
const SERVICES: Readonly<Record<Role, () => Promise<{ start: StartService }>>> = {
  console: () => import('@underpass/console'),
  'map-server': () => import('@underpass/map-server'),
  encapsulator: () => import('@underpass/encapsulator'),
  nic: () => import('@underpass/nic'),
  decapsulator: () => import('@underpass/decapsulator'),
};

export const ROLES = Object.keys(SERVICES) as Role[];

export async function importService(role: Role): Promise<StartService> {
  return (await SERVICES[role]()).start;
}
