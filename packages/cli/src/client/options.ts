import { Option } from 'commander';

export interface ConsoleOptions {
  readonly url: string;
  readonly json?: boolean;
}

export function consoleUrlOption(): Option {
  return new Option('--url <url>', "the console's address; a token is taken from UNDERPASS_TOKEN")
    .env('UNDERPASS_URL')
    .default('http://127.0.0.1:8080');
}
