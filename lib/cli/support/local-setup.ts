import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { hasChain, hasKey } from '../../config/config'
import { generateKey, toOneLine } from './key-pair'
import { provideLocalChain } from './local-chain'

const keyFile = '.rpc-pass/dev-key'
let localChain: Promise<Record<string, string>> | undefined

/** The settings that development lacks: a chain, and a key. */
export async function completeLocalSetup(
  env: Record<string, string | undefined>,
): Promise<Record<string, string>> {
  const added: Record<string, string> = {}
  // A provider or a relay has never heard of a made-up key, so the missing one is better reported.
  if (!hasKey(env) && !Object.keys(env).some((name) => /^RPC_(DIRECT_|RELAY_URL)/.test(name)))
    added.RPC_JWT_PRIVATE_KEY = developmentKey()
  if (!hasChain(env)) {
    localChain ??= provideLocalChain()
    Object.assign(added, await localChain)
  }
  return added
}

function developmentKey(): string {
  if (!existsSync(keyFile)) {
    mkdirSync('.rpc-pass', { recursive: true })
    writeFileSync('.rpc-pass/.gitignore', '*\n')
    writeFileSync(keyFile, toOneLine(generateKey('RS256')), { mode: 0o600 })
  }
  return readFileSync(keyFile, 'utf8')
}
