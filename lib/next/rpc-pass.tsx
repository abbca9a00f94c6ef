import { headers as requestHeaders } from 'next/headers'
import type { ReactNode } from 'react'
import { identify } from '../auth/identify'
import type { Boot } from '../client/pass'
import { RpcPassProvider } from '../client/provider'
import { toPublicConfig } from '../config/config'
import { getConfig } from '../config/home'
import { toRpcError } from '../protocol/errors'
import { peerOf } from '../server/peer'
import { getRuntime } from '../server/runtime'
import { SetupProblems } from './setup-problems'

/** Signs a token for this request, and gives `children` a wagmi config that sends it. */
export async function RpcPass({ children }: { children: ReactNode }): Promise<ReactNode> {
  // Reading the headers first also keeps `next build` from baking one token into static HTML.
  const headers = new Headers(await requestHeaders())
  const { config, problems } = getConfig()
  if (!config) return <SetupProblems problems={problems} />

  const { gate, toRefusal } = getRuntime()
  const boot: Boot = { config: toPublicConfig(config) }
  try {
    boot.grant = (await gate({ headers, peer: peerOf(headers), identify })).grant
  } catch (error) {
    // A visitor who is refused still gets the page.
    boot.refusal = toRpcError(toRefusal(error))
  }
  return <RpcPassProvider boot={boot}>{children}</RpcPassProvider>
}
