/** What each command's help ends with. A test holds that each command has one, and that each one parses. */
export const EXAMPLES: Readonly<Record<string, readonly string[]>> = {
  up: ['up', 'up faulty-link', 'up net.yaml --port 0 --state ./state'],
  serve: ['serve encapsulator net.yaml --site west --nats nats://127.0.0.1:4222'],
  validate: ['validate net.yaml'],
  send: [
    'send --from west --to east --protocol tcp --size 1200',
    'send --from west --to east --rate 10k --duration 2s',
    'send --from west --to east --hex - < dump.txt',
  ],
  replay: ['replay trace.pcap --from west --to east --wire wire.pcap'],
  exec: [
    'exec east -- python3 -m http.server',
    'exec west -- curl http://10.2.0.1:8000/',
    'exec west --address 10.1.0.7',
  ],
  trace: ['trace --protocol tcp --port 8000', 'trace --from east --min-length 1k --seconds 5min'],
  status: ['status', 'status --url http://127.0.0.1:9090 --json'],
  capture: ['capture west east link.pcap --seconds 10', 'capture west east | wireshark -k -i -'],
  encap: ['encap inner.pcap outer.pcap --as gue --rco'],
  decap: ['decap outer.pcap inner.pcap', 'decap outer.pcap inner.pcap --all --port 8473=vxlan'],
  decode: ['decode trace.pcap', 'decode trace.pcap --as vxlan --json'],
  check: ['check trace.pcap', 'check trace.pcap --fix fixed.pcap'],
  lig: ['lig 10.2.0.1 --map-server 127.0.0.1:4342'],
  router: ['router net.yaml --site west', 'router net.yaml --site red --tap red0 --site blue --tun blue0'],
  conform: [
    'conform --as vxlan --instance 42 --local 192.0.2.1 --remote 192.0.2.2 --from 10.1.0.1 --to 10.2.0.1',
  ],
  'conform map-server': ['conform map-server 192.0.2.2 --prefix 10.9.0.0/16 --key secret'],
  experiment: ['experiment overhead', 'experiment offload --csv --table transmit'],
  gte: ['gte listen 6080 --to 127.0.0.1:53', 'gte connect 127.0.0.1:6080 --from 5353'],
  'gte listen': ['gte listen 6080 --to 127.0.0.1:53'],
  'gte connect': ['gte connect 127.0.0.1:6080 --from 5353'],
};
