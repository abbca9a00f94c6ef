import type { ReactNode } from 'react'
import { BuiltInProviders } from '../client/react/built-in-providers'
import { RpcPass as WithToken } from './page-token'

/**
 * Signs a token, and also makes the wagmi config and the query client.
 *
 * @deprecated Take `RpcPass` from `rpc-pass/next`, and bring your own: see docs/guides/upgrading.md.
 */
export async function RpcPass({ children }: { children: ReactNode }): Promise<ReactNode> {
  return WithToken({ children: <BuiltInProviders>{children}</BuiltInProviders> })
}
