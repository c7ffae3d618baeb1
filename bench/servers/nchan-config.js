/** One worker and the in-memory store, behind the same routes as pgcast's. */
export const nchanConfig = ({ module, port }) => `
load_module ${module};
daemon off;
pid nginx.pid;
error_log stderr warn;
worker_processes 1;
worker_rlimit_nofile 16384;

events {
  worker_connections 16000;
  multi_accept on;
}

http {
  access_log off;
  keepalive_requests 1000000;
  client_body_temp_path body;
  proxy_temp_path proxy;
  fastcgi_temp_path fastcgi;
  uwsgi_temp_path uwsgi;
  scgi_temp_path scgi;

  server {
    listen 127.0.0.1:${port} backlog=4096;

    location = /readyz {
      return 200;
    }
    location = /events {
      nchan_subscriber eventsource;
      nchan_subscriber_first_message newest;
      nchan_channel_id $arg_topic;
    }
    location ~ ^/topics/(.+)$ {
      nchan_publisher http;
      nchan_channel_id $1;
      nchan_message_buffer_length 1000;
    }
  }
}
`;
