// A USB 2 webcam at /dev/video63, for LD_PRELOAD. Its raw 640x480 mode is slow, and its MJPEG one is not.
// It is plugged in while CAMERA_FOLDER/plugged exists. Its MJPEG frames are CAMERA_FOLDER/frame.jpg.
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <cstdarg>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fstream>
#include <iterator>
#include <mutex>
#include <string>

namespace {

struct Mode {
    unsigned format, width, height, rate;
};
const Mode MODES[] = {
    {V4L2_PIX_FMT_YUV420, 320, 240, 30}, {V4L2_PIX_FMT_YUV420, 640, 480, 5}, {V4L2_PIX_FMT_MJPEG, 640, 480, 30}};
constexpr unsigned BUFFERS = 64, BUFFER_BYTES = 1 << 19;

int handle = -1;
Mode mode = MODES[0];
unsigned frames;
std::deque<unsigned> empty_buffers;
std::mutex guard;

std::string in_folder(const char* name) { return std::string(getenv("CAMERA_FOLDER")) + "/" + name; }
bool is_plugged() { return access(in_folder("plugged").c_str(), F_OK) == 0; }
int fail(int code) { errno = code; return -1; }
template <typename Function> Function* original(const char* name) { return (Function*)dlsym(RTLD_NEXT, name); }

// As drivers do, it answers a request that it cannot meet with another mode, and no error.
void negotiate(v4l2_pix_format& asked) {
    int best = -1;
    for (const Mode& each : MODES) {
        const int fit = 2 * (each.format == asked.pixelformat) + (each.width == asked.width);
        if (fit > best) best = fit, mode = each;
    }
}

std::string next_frame() {
    if (mode.format == V4L2_PIX_FMT_MJPEG) {
        std::ifstream file(in_folder("frame.jpg"), std::ios::binary);
        return {std::istreambuf_iterator<char>(file), {}};
    }
    std::string codes(mode.width * mode.height * 3 / 2, char(128));
    for (unsigned i = 0; i < mode.width * mode.height; ++i) codes[i] = char(40 + 160 * (i % mode.width) / mode.width);
    return codes;
}

int capture(v4l2_buffer& buffer) {
    usleep(1000000 / mode.rate);
    std::lock_guard<std::mutex> held(guard);
    if (empty_buffers.empty()) return fail(EAGAIN);
    const std::string frame = next_frame();
    buffer.index = empty_buffers.front();
    empty_buffers.pop_front();
    buffer.bytesused = pwrite(handle, frame.data(), frame.size(), off_t(buffer.index) * BUFFER_BYTES);
    ++frames;
    buffer.timestamp = {frames / mode.rate, frames % mode.rate * 1000000 / mode.rate};
    return 0;
}

int control(unsigned request, void* argument) {
    if (!is_plugged()) return fail(ENODEV);
    auto& buffer = *(v4l2_buffer*)argument;
    auto& picture = ((v4l2_format*)argument)->fmt.pix;
    if (request == VIDIOC_DQBUF) return capture(buffer);
    std::lock_guard<std::mutex> held(guard);
    if (request == VIDIOC_S_FMT) negotiate(picture);
    if (request == VIDIOC_S_FMT || request == VIDIOC_G_FMT) {
        picture = {mode.width, mode.height, mode.format, V4L2_FIELD_NONE};
    } else if (request == VIDIOC_G_PARM || request == VIDIOC_S_PARM) {
        ((v4l2_streamparm*)argument)->parm.capture = {V4L2_CAP_TIMEPERFRAME, 0, {1, mode.rate}};
    } else if (request == VIDIOC_QUERYCAP) {
        *(v4l2_capability*)argument = {{}, {}, {}, 0, V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
    } else if (request == VIDIOC_REQBUFS) {
        ((v4l2_requestbuffers*)argument)->count = BUFFERS;
    } else if (request == VIDIOC_QUERYBUF) {
        buffer.m.offset = buffer.index * BUFFER_BYTES, buffer.length = BUFFER_BYTES;
    } else if (request == VIDIOC_QBUF) {
        empty_buffers.push_back(buffer.index);
    } else if (request == VIDIOC_G_INPUT) {
        *(int*)argument = 0;
    } else if (request != VIDIOC_S_INPUT && request != VIDIOC_ENUMINPUT && request != VIDIOC_STREAMON &&
               request != VIDIOC_STREAMOFF) {
        return fail(ENOTTY);
    }
    return 0;
}

int open_camera() {
    if (!is_plugged()) return fail(ENOENT);
    if (handle >= 0) return fail(EBUSY);
    mode = MODES[0], frames = 0, empty_buffers.clear();
    handle = memfd_create("camera", 0);
    return ftruncate(handle, off_t(BUFFERS) * BUFFER_BYTES) ? -1 : handle;
}

}  // namespace

extern "C" int open64(const char* path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    const int permissions = va_arg(rest, int);
    va_end(rest);
    return strcmp(path, "/dev/video63") ? openat(AT_FDCWD, path, flags, permissions) : open_camera();
}

extern "C" int open(const char* path, int flags, ...) __attribute__((alias("open64")));

extern "C" int ioctl(int descriptor, unsigned long request, void* argument) {
    if (descriptor >= 0 && descriptor == handle) return control(request, argument);
    return original<int(int, unsigned long, void*)>("ioctl")(descriptor, request, argument);
}

extern "C" int close(int descriptor) {
    if (descriptor == handle) handle = -1;
    return original<int(int)>("close")(descriptor);
}
