#include "daemon/base/thread_share.h"

#include "common/base/bytes.h"

unsigned thread_share_take(struct thread_share *share, unsigned threads)
{
    pthread_mutex_lock(&share->lock);
    while (share->taken >= threads)
        pthread_cond_wait(&share->freed, &share->lock);
    unsigned taken = (unsigned)min64(threads - share->taken, divide_up(threads, share->jobs));
    share->taken += taken;
    pthread_mutex_unlock(&share->lock);
    return taken;
}

void thread_share_give(struct thread_share *share, unsigned taken)
{
    pthread_mutex_lock(&share->lock);
    share->taken -= taken;
    pthread_cond_broadcast(&share->freed);
    pthread_mutex_unlock(&share->lock);
}
