import { randomUUID } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { hasChain, hasKey } from '../../config/config'
import { generateKey, toOneLine } from './key-pair'
import { provideLocalChain } from './local-chain'

const keyFile = '.rpc-pass/dev-key'
const adminTokenFile = '.rpc-pass/dev-admin-token'
let localChain: Promise<Record<string, string>> | undefined

/** The settings that development lacks: a chain, a key, and a secret for `/usage`. */
export async function completeLocalSetup(
  env: Record<string, string | undefined>,
): Promise<Record<string, string>> {
  const added: Record<string, string> = {}
  // A provider or a relay has never heard of a made-up key, so the missing one is better reported.
  if (!hasKey(env) && !Object.keys(env).some((name) => /^RPC_(DIRECT_|RELAY_URL)/.test(name)))
    added.RPC_JWT_PRIVATE_KEY = keptIn(keyFile, () => toOneLine(generateKey('RS256')))
  // By this prefix the page knows that it may be handed out. A relay elsewhere has its own.
  if (!env.RPC_ADMIN_TOKEN && !env.RPC_RELAY_URL)
    added.RPC_ADMIN_TOKEN = keptIn(adminTokenFile, () => `rpc-pass-dev-${randomUUID()}`)
  if (!hasChain(env)) {
    localChain ??= provideLocalChain()
    Object.assign(added, await localChain)
  }
  return added
}

/** The secret that development made up, if it has. */
export function savedAdminToken(): string | undefined {
  return existsSync(adminTokenFile) ? readFileSync(adminTokenFile, 'utf8') : undefined
}

function keptIn(file: string, make: () => string): string {
  if (!existsSync(file)) {
    mkdirSync('.rpc-pass', { recursive: true })
    writeFileSync('.rpc-pass/.gitignore', '*\n')
    writeFileSync(file, make(), { mode: 0o600 })
  }
  return readFileSync(file, 'utf8')
}
