import type { Metadata } from 'next'
import type { ReactNode } from 'react'
import { RpcPass } from '@/lib/next/rpc-pass'
import './globals.css'

export const metadata: Metadata = {
  title: 'RPC Pass',
  description: 'Live blocks in the browser, with no API key in it.',
}

export default function RootLayout({ children }: { children: ReactNode }): ReactNode {
  return (
    <html lang="en">
      <body>
        <RpcPass>{children}</RpcPass>
      </body>
    </html>
  )
}
