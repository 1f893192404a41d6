import { Problem } from '@underpass/service-kit';
import { NotInTopologyError, type Topology } from '@underpass/topology';

/** For a route whose path holds only sites' names. Throws a 404 that names the first unknown one's parameter. */
export function requireSites(topology: Topology, parameters: Readonly<Record<string, string>>): void {
  for (const [field, name] of Object.entries(parameters)) {
    try {
      topology.site(name);
    } catch (error) {
      throw error instanceof NotInTopologyError ? new Problem(404, error.message, { field }) : error;
    }
  }
}
